"""Reading users' files in whatever encoding they have, and writing files whole or not at all."""

import codecs
import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sosctrl.errors import InvalidInput, SosctrlWarning

PathLike = str | os.PathLike[str]

# The UTF-32 marks begin with the UTF-16 ones, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's content, refused unread beyond `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > limit:
        raise InvalidInput(f"{path} is larger than the limit of {limit:,} bytes.")
    return data


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Text in the stated encoding, or the one that the bytes mark, or UTF-8, or else Windows-1252."""
    encoding = encoding or _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise InvalidInput(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InvalidInput(f"{source} is not valid {encoding} text. Save it as UTF-8.") from None
    warnings.warn(
        f"{source} is not UTF-8 and was read as Windows-1252. If its labels look wrong, save it as UTF-8.",
        SosctrlWarning,
        stacklevel=2,
    )
    # Windows maps the five bytes that the code page leaves undefined to themselves.
    table = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
    return data.decode("latin-1").translate(table)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def require_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before any work is spent on its content."""
    target = Path(path)
    if target.is_dir():
        raise InvalidInput(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InvalidInput(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InvalidInput(f"Cannot write {path}: permission denied.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds, and is removed if not."""
    require_writable(path)
    if Path(path).exists() and not Path(path).is_file():
        # A pipe or a device is written to, never replaced.
        yield Path(path)
        return
    target = Path(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        os.replace(scratch, target)
    except OSError as error:
        raise InvalidInput(f"Cannot write {path}: {error.strerror or error}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
