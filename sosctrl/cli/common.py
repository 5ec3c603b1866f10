"""What the commands share: reading their options, and showing their results."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sosctrl.errors import InvalidInput, quoted
from sosctrl.files import require_writable, write_text
from sosctrl.plots.style import require_picture, save_figure
from sosctrl.problem.envelope import plain
from sosctrl.problem.loading import load_problem
from sosctrl.problem.problem import Problem


def assignments(entries: Sequence[str] | None, option: str, *, ranges: bool = False) -> dict[str, Any]:
    """`G=250,I=0` as a mapping. With `ranges`, a value may be `low:high`."""
    values: dict[str, Any] = {}
    for part in (part for entry in entries or () for part in entry.split(",") if part.strip()):
        name, _, text = (each.strip() for each in part.rpartition("="))
        if not name:
            raise InvalidInput(f"{option} takes NAME=VALUE pairs with decimal points, not {quoted(part)}.")
        if name in values:
            raise InvalidInput(f"{option} gives {name} twice.")
        try:
            values[name] = tuple(map(float, text.split(":"))) if ranges and ":" in text else float(text)
        except ValueError:
            raise InvalidInput(f"{option} {name} = {quoted(text)} is not a number.") from None
    return values


def problem_of(arguments: Namespace) -> Problem:
    """The problem after --set, --horizon and --region."""
    problem = load_problem(arguments.problem).with_parameters(assignments(arguments.set, "--set"))
    if arguments.horizon is not None:
        problem = problem.replace(horizon=arguments.horizon)
    if region := assignments(getattr(arguments, "region", None), "--region", ranges=True):
        problem = problem.replace(initial={**problem.initial, **region})
    return problem


def require_outputs(arguments: Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or that would replace an input or another."""
    taken = [Path(path) for name in ("problem", "table", "file") if (path := getattr(arguments, name, None))]
    taken = [path.resolve() for path in taken if path.is_file()]
    for name in ("save", "plot", "out"):
        if path := getattr(arguments, name, None):
            (require_picture if name == "plot" else require_writable)(path)
            target = Path(path).resolve()
            if any(
                target == each or (target.exists() and each.exists() and target.samefile(each))
                for each in taken
            ):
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


def deliver(arguments: Namespace, result: Any, draw: Callable[[], Any] | None = None) -> None:
    """Print `repr(result)` or `result.to_dict()`, then serve --save and --plot."""
    try:
        print(
            json.dumps(plain(result.to_dict()), allow_nan=False) if arguments.json else repr(result),
            flush=True,
        )
    finally:  # a reader that closes the pipe early must not cost the files
        _write_files(arguments, result, draw)


def _write_files(arguments: Namespace, result: Any, draw: Callable[[], Any] | None) -> None:
    if getattr(arguments, "save", None):
        result.save(arguments.save)
    if getattr(arguments, "plot", None):
        if draw is None:
            print(f"There is nothing to draw, so {arguments.plot} was not written.", file=sys.stderr)
        else:
            import matplotlib

            matplotlib.use("Agg")
            save_figure(draw(), arguments.plot)
