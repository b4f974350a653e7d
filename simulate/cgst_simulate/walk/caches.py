"""The sizes of this processor's caches. They set the order of the work, never its result."""

from contextlib import suppress
from functools import cache
from pathlib import Path

LINUX_CACHES = Path("/sys/devices/system/cpu/cpu0/cache")


@cache
def cache_bytes(level: int, folder: Path = LINUX_CACHES) -> int:
    """0 where the system does not tell."""
    for entry in folder.glob("index*"):
        with suppress(OSError, ValueError):
            if int((entry / "level").read_text()) == level:
                return 1024 * int((entry / "size").read_text().strip().removesuffix("K"))
    return 0
