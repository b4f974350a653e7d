"""The converged two-dimensional soil, from the command to its run file."""

from collections.abc import Iterator
from pathlib import Path

from scipy.sparse.linalg import LaplacianNd, splu

from timing import Row, interleaved, measure_process, time_ratio

SITES = (241, 161)
FACTORISATIONS = 100
# Each takes the same time, so a few are timed and scaled.
TIMED = 10


def rows(folder: Path) -> Iterator[Row]:
    laplacian = LaplacianNd(SITES, boundary_conditions="dirichlet").tosparse().astype(float).tocsc()
    peaks = []

    def simulate() -> float:
        line = ("-m", "cgst", "simulate", "soil-2d", "-o", folder / "soil.h5")
        seconds, peak = measure_process(*line, "--force", "--threads", 1)
        peaks.append(peak)
        return seconds

    def factorise() -> None:
        for _ in range(TIMED):
            splu(laplacian)

    ours, theirs = interleaved(simulate, factorise, repeats=3)
    against = f"{FACTORISATIONS} `splu` factorisations on its lattice"
    yield time_ratio("Simulate `soil-2d`", against, ours, theirs * FACTORISATIONS / TIMED, 1)
    yield Row("Simulate `soil-2d`", "peak memory", max(peaks), 1000, "MB")
