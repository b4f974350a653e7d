"""Print the table of speeds: `python benchmarks/run.py [GROUP]...`.

A group is a module `bench_GROUP.py` whose function `rows(folder)` yields rows.
"""

import os
import sys
import tempfile
import warnings
from importlib import import_module
from pathlib import Path

# Both sides get one thread unless a benchmark asks for more.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

GROUPS = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))


def main(groups: list[str]) -> None:
    if unknown := set(groups) - set(GROUPS):
        sys.exit(f"unknown group {unknown.pop()!r}; choose from {', '.join(GROUPS)}")
    warnings.simplefilter("ignore")
    print("| Work | Against | Measured | Target, at most | Met | Figures |\n" + "|---" * 6 + "|")
    for group in groups or GROUPS:
        with tempfile.TemporaryDirectory(prefix="cgst-benchmark-") as folder:
            for row in import_module(f"bench_{group}").rows(Path(folder)):
                measured, target = (f"{n:.3g} {row.unit}" for n in (row.value, row.limit))
                met = "yes" if row.value <= row.limit else "no"
                cells = (row.work, row.against, measured, target, met, row.detail)
                print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
