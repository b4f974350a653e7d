"""Sizes past which input is refused at once. docs/limits.md lists them."""

from cgst_schemas.errors import InputError

SITES = 200_000_000
STEPS = 10_000_000_000
SPECIES = 200
JUMP_GROUPS = 500
RANDOM_MODES = 100_000
MEMBERS = 100_000
WORKERS = 1024
LEVELS = 1000
WINDOWS = 50_000_000
SCENARIO_BYTES = 10_000_000
TABLE_BYTES = 2_000_000_000


def require_within(count: float, limit: int, what: str, way_out: str) -> None:
    if not count <= limit:
        shown = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
        raise InputError(f"{shown} {what} are more than the limit of {limit:,}; {way_out}")
