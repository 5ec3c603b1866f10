"""The envelope of every saved file: strict JSON with a format version, a kind and the whole problem."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from sosctrl.errors import InvalidInput, option, quoted
from sosctrl.files import PathLike, decode, read_bytes, write_text
from sosctrl.problem.loading import from_table, to_table
from sosctrl.problem.problem import Problem

FORMAT = 3  # each adds keys and kinds to the last, and changes the meaning of none
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError)
_MAX_BYTES = 200_000_000


def plain(value: Any) -> Any:
    """The value as strict JSON data, with null for a number that is not finite."""
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def store(path: PathLike, kind: str, problem: Problem, content: Mapping[str, Any]) -> None:
    """Write a file that stands alone, atomically."""
    data = {"format": FORMAT, "kind": kind, "problem": to_table(problem), **content}
    write_text(path, json.dumps(plain(data), allow_nan=False) + "\n")


def cause_of(error: Exception) -> str:
    """What is wrong with saved data, from one of the MALFORMED errors that reading it raised."""
    return f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")


@contextmanager
def damage(path: PathLike) -> Iterator[None]:
    """Turn the errors of rebuilding a result from malformed data into one message."""
    try:
        yield
    except MALFORMED as error:
        raise InvalidInput(f"{path} is damaged: {cause_of(error)}.") from None


def is_saved(path: PathLike) -> bool:
    """Whether a file is JSON, as saved files are, and not TOML."""
    if not os.path.isfile(path):
        return os.fspath(path).lower().endswith(".json")
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4096).lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")
    return False


def retrieve(path: PathLike) -> tuple[str, Problem, dict[str, Any]]:
    """The kind, the problem and all data of a saved file."""
    text = decode(read_bytes(path, _MAX_BYTES), str(path))
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InvalidInput(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(data, dict) or not isinstance(data.get("problem"), dict) or "format" not in data:
        remedy = option("--save, not --json", "save, not to_dict")
        raise InvalidInput(f"{path} was not saved by sosctrl. Write it with {remedy}.")
    if data["format"] not in range(1, FORMAT + 1):
        raise InvalidInput(
            f"{path} has format {quoted(data['format'])}; this version reads up to {FORMAT}. Upgrade sosctrl."
        )
    return str(data.get("kind")), from_table(data["problem"]), data
