"""The package's own error and warning, and the wording that they share."""

import difflib
from collections.abc import Iterable
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class InvalidInput(ValueError):
    """Input that cannot be used. The message names the cause and the way out."""


class SosctrlWarning(UserWarning):
    """Something that may have shaped an answer, though it did not stop it."""


def quoted(value: object, limit: int = 60) -> str:
    """The value as it should appear in a one-line message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def option(flag: str, argument: str | None = None) -> str:
    """An option as its user would type it: the flag in a command, and in Python the argument, by default its name."""
    if ON_COMMAND_LINE.get():
        return flag
    return f"{flag.removeprefix('--').replace('-', '_')}=" if argument is None else argument


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    nearest = [other for other in names if other.casefold() == name.casefold()]
    nearest = nearest or difflib.get_close_matches(name[:100], names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Known names: {', '.join(names[:20]) or 'none'}{', ...' if len(names) > 20 else ''}."
