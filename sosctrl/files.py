"""Reading users' files in whatever encoding they have, and writing files whole or not at all."""

import codecs
import errno
import os
import re
import shutil
import sys
import tempfile
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sosctrl.errors import InvalidInput, SosctrlWarning, quoted

PathLike = str | os.PathLike[str]

# The UTF-32 marks begin with the UTF-16 ones, so they are tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_LETTERS_PER_STRAY = 2  # text in a code page has far fewer runs of bytes that happen to be valid UTF-8
_FENCE = re.compile(r"(\s*+)```[\w-]*[ \t]*(?=[\r\n])")
_STANDARD_OUTPUT = 1
_LONGEST_SUFFIX = 20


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
    # A UTF-8 file with a few stray bytes keeps its other letters. Each stray becomes a lone surrogate here.
    text = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    mostly_utf8 = len(text) - len(text.encode("ascii", "ignore")) - strays > _LETTERS_PER_STRAY * strays
    fault = "has bytes that are not UTF-8, which were" if mostly_utf8 else "is not UTF-8 and was"
    warnings.warn(
        f"{source} {fault} read as Windows-1252. If its labels look wrong, save it as UTF-8.",
        SosctrlWarning,
        stacklevel=2,
    )
    # Windows maps the five bytes that the code page leaves undefined to themselves.
    table = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
    return (text if mostly_utf8 else data.decode("ascii", "surrogateescape")).translate(table)


def without_fence(text: str) -> str:
    """Text that was copied from Markdown with its code fence, which is blanked so that lines keep their numbers."""
    opening, body = _FENCE.match(text), text.rstrip()
    if opening and body.endswith("```"):
        return opening[1] + body[opening.end() : -len("```")]
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def is_standard_output(path: PathLike) -> bool:
    """Whether the path is `-`, or another name for where printed text goes."""
    with suppress(OSError, ValueError):
        return os.fspath(path) == "-" or os.path.samestat(os.stat(path), os.fstat(_STANDARD_OUTPUT))
    return False


def is_stream(path: PathLike) -> bool:
    """Whether the path is a pipe, a device or an open descriptor: written to, never replaced."""
    if is_standard_output(path):
        return True
    if not os.path.exists(path) or os.path.isdir(path):
        return False
    is_descriptor = os.path.realpath(os.path.dirname(path)) == os.path.realpath("/dev/fd")
    return is_descriptor or not os.path.isfile(path)


def require_writable(path: PathLike) -> None:
    """Refuse a path that cannot be written, before any work is spent on its content."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise InvalidInput(f"Cannot write {quoted(name)}. Give a file name.")
    if is_standard_output(name):
        return
    if os.path.isdir(name) or not os.path.basename(name):
        raise InvalidInput(f"Cannot write {name}: it is a folder. Give a file name.")
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            os.stat(name)
        if os.path.exists(name) and not os.access(name, os.W_OK):
            raise PermissionError(errno.EACCES, "permission denied")
        if not is_stream(name):
            _require_folder(name)
    except OSError as error:
        if error.errno == errno.ENAMETOOLONG:
            raise InvalidInput(f"Cannot write {quoted(name)}: the name is too long. Shorten it.") from None
        raise _unwritable(name, error) from None


def _require_folder(name: str) -> None:
    """A file is replaced by a new one beside it, so its folder must take new files."""
    folder = os.path.dirname(os.path.realpath(name) if os.path.islink(name) else name) or "."
    if not os.path.isdir(folder):
        raise InvalidInput(f"Cannot write {name}: the folder {folder} does not exist. Create it first.")
    tempfile.TemporaryFile(dir=folder).close()


def _unwritable(path: PathLike, error: OSError) -> InvalidInput:
    return InvalidInput(f"Cannot write {path}: {str(error.strerror or error).lower()}.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path whose content goes to `path` if the block succeeds, and is dropped if not."""
    require_writable(path)
    stream, target = is_stream(path), Path(path).resolve()
    folder = Path(tempfile.gettempdir()) if stream else target.parent
    scratch = folder / f".{uuid.uuid4().hex}{Path(path).suffix[:_LONGEST_SUFFIX]}"
    try:
        if stream:
            scratch.touch(0o600)  # the temporary folder is shared with other users
        yield scratch
        if stream:
            _pour(scratch, path)
        else:
            _replace(scratch, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        scratch.unlink(missing_ok=True)


def _pour(scratch: Path, stream: PathLike) -> None:
    # Opening /dev/stdout anew would lose its place in a file that the shell has redirected it to.
    printed = is_standard_output(stream)
    sys.stdout.flush()
    with open(scratch, "rb") as content, open(os.dup(_STANDARD_OUTPUT) if printed else stream, "ab") as file:
        shutil.copyfileobj(content, file)


def _replace(scratch: Path, target: Path) -> None:
    with open(scratch, "rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        scratch.chmod(target.stat().st_mode)
    os.replace(scratch, target)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
