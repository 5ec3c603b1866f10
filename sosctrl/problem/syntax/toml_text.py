"""Reading TOML text, in time and memory in proportion to its length."""

import re
import tomllib
import unicodedata
from typing import Any

from sosctrl.errors import InvalidInput

_MAX_KEY_PARTS = 8  # states.x.rate has three; tomllib's time and memory grow with the square of the count
# A string that is not closed ends with its line or with the text, so that nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_KEY_OR_VALUE = re.compile(r"[^=,\[\]{}\n]+")
_LONGEST_WORD = 1_000  # Python cannot even print a whole number that is a few times as long
_LOOKALIKES = "\u201c\u201d\u2018\u2019\u2212"  # curly quotes, and the minus sign


def read_toml(text: str, source: object) -> dict[str, Any]:
    """The table that the text states. `source` names it in messages."""
    _require_short_keys(text, source)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InvalidInput(f"{source} nests its brackets too deeply.") from None
    except ValueError as error:
        raise InvalidInput(f"{source} is not valid TOML: {error}.{_lookalike(text, error)}") from None


def _require_short_keys(text: str, source: object) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    for match in _KEY_OR_VALUE.finditer(bare):
        word = match[0].strip()
        # A value with many points is no key: tomllib stops at its first fault.
        if word.count(".") >= _MAX_KEY_PARTS and not bare.endswith("=", 0, match.start()):
            fault = f"nests its keys too deeply: more than {_MAX_KEY_PARTS} are joined by dots"
        elif len(word) > _LONGEST_WORD and word.replace("_", "").isalnum():
            fault = f"has a key or a number of more than {_LONGEST_WORD:,} characters"
        else:
            continue
        line = bare.count("\n", 0, match.start()) + 1
        raise InvalidInput(f"{source} {fault} at line {line}.")


def _lookalike(text: str, error: ValueError) -> str:
    """Advice on a space or a quote that a word processor or a web page has put on the line in error."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    for character in line:
        if not character.isascii() and (character.isspace() or character in _LOOKALIKES):
            return f" That line holds a {unicodedata.name(character, 'space').lower()}: type a plain one in its place."
    return ""
