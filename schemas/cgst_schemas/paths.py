"""Paths as users write them."""

import os
from pathlib import Path


def user_path(given: str | os.PathLike[str]) -> Path:
    """With a leading ~ as the home folder."""
    # Path.expanduser raises for a name like ~$lab.xlsx, which it takes for an unknown user's home.
    return Path(os.path.expanduser(given))  # noqa: PTH111
