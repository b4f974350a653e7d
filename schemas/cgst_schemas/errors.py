"""Errors and warnings. A message is one line: the value, the rule and the way out."""

import difflib
import warnings
from collections.abc import Iterable


class CgstError(Exception):
    """Base of the errors that cgst raises on purpose."""

    exit_code = 1


class InputError(CgstError, ValueError):
    """A scenario, a file or an argument breaks a rule."""

    exit_code = 2


class NotARunFileError(InputError):
    """The file is something other than a run file."""


class NewerFormatError(InputError):
    """The run file comes from a later release."""


class DamagedFileError(InputError):
    """The run file is cut short, or its bytes have changed."""


class RunError(CgstError, RuntimeError):
    """A run could not go on. Its complete records stay readable."""


class CgstWarning(UserWarning):
    """The result stands, with a reservation."""


def warn(message: str) -> None:
    warnings.warn(message, CgstWarning, stacklevel=2)


def suggest(word: str, choices: Iterable[str]) -> str:
    """The way out of a wrong name: the nearest right one, or else all of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.casefold().strip(), by_folded, n=1):
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return f"choose from {', '.join(by_folded.values())}" if by_folded else "there are none"
