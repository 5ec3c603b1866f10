"""Showing a result, and writing the files that were asked for."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sosctrl.errors import InvalidInput
from sosctrl.files import require_writable, write_text
from sosctrl.plots.saving import require_picture, save_figure, without_screen
from sosctrl.problem.envelope import plain


def require_outputs(arguments: Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input or another."""
    taken = [
        Path(path)
        for name in ("problem", "table", "file", "scenario", "form")
        if (path := getattr(arguments, name, None))
    ]
    taken += [Path(path) for path in getattr(arguments, "law", None) or () if os.path.isfile(path)]
    taken = [path.resolve() for path in taken if path.is_file()]
    for name in ("save", "plot", "out"):
        if path := getattr(arguments, name, None):
            (require_picture if name == "plot" else require_writable)(path)
            target = Path(path).resolve()
            if any(_is_same_file(target, other) for other in taken):
                raise InvalidInput(
                    f"--{name} {path} would overwrite an input or another output. Choose another name."
                )
            taken.append(target)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    """A function that shows one changing line on a terminal, or None if there is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    try:
        yield lambda text: print(f"\r\033[K{text[:78]}", end="", file=sys.stderr, flush=True)
    finally:
        print("\r\033[K", end="", file=sys.stderr, flush=True)


def deliver_text(arguments: Namespace, text: str) -> None:
    """Write the text to --out, or else print it."""
    if arguments.out:
        write_text(arguments.out, text)
    else:
        print(text, end="")


def deliver(
    arguments: Namespace,
    result: Any,
    draw: Callable[[], Any] | None = None,
    text: Callable[[], str] | None = None,
) -> None:
    """Print `result.to_dict()`, or else the `text` or `repr(result)`; then serve --save and --plot."""
    try:
        if arguments.json:
            print(json.dumps(plain(result.to_dict()), allow_nan=False), flush=True)
        else:
            print(text() if text else repr(result), flush=True)
    finally:  # a reader that closes the pipe early must not cost the files
        _write_files(arguments, result, draw)


def _write_files(arguments: Namespace, result: Any, draw: Callable[[], Any] | None) -> None:
    if getattr(arguments, "save", None):
        result.save(arguments.save)
    if getattr(arguments, "plot", None):
        if draw is None:
            print(f"There is nothing to draw, so {arguments.plot} was not written.", file=sys.stderr)
        else:
            without_screen()
            save_figure(draw(), arguments.plot)


def _is_same_file(one: Path, other: Path) -> bool:
    return one == other or (one.exists() and other.exists() and one.samefile(other))
