"""Set up a private environment in .venv, then run the demo or the tests.

python3 run.py demo [DIR]
python3 run.py test [PYTEST ARGUMENTS]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(extras: str) -> None:
    """Install the checkout, unless this pyproject.toml is installed with these extras already."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + extras.encode())
    stamp = ENVIRONMENT / f"installed-{wanted.hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing cgst into {ENVIRONMENT}", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True)
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(command, cwd=ROOT):
        sys.exit("The installation failed: see pip's message above.")
    stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script runs before pip checks the version
        sys.exit(f"cgst needs Python 3.11 or newer; this is {sys.version.split()[0]}.")
    if arguments[:1] == ["demo"]:
        install("")
        return subprocess.call([str(PYTHON), "-m", "cgst", *arguments])
    if arguments[:1] == ["test"]:
        install("[test]")
        command = [str(PYTHON), "-m", "pytest", "-n", "auto", "--maxprocesses", "4"]
        return subprocess.call([*command, *arguments[1:]], cwd=ROOT)
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
