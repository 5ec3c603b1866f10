"""What the commands share: reading their options, and showing their results."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sosctrl.errors import InvalidInput, quoted
from sosctrl.files import require_writable, write_text
from sosctrl.plots.style import require_picture, save_figure, without_screen
from sosctrl.problem import statement
from sosctrl.problem.envelope import is_saved, plain
from sosctrl.problem.loading import load_problem
from sosctrl.problem.problem import Problem

if TYPE_CHECKING:
    from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw


def assignments(entries: Sequence[str] | None, option: str, *, ranges: bool = False) -> dict[str, Any]:
    """`G=250,I=0` as a mapping. With `ranges`, a value may be `low:high`."""
    values: dict[str, Any] = {}
    for part in (part for entry in entries or () for part in entry.split(",") if part.strip()):
        name, _, text = (side.strip() for side in part.rpartition("="))
        if not name:
            raise InvalidInput(f"{option} takes NAME=VALUE pairs with decimal points, not {quoted(part)}.")
        if name in values:
            raise InvalidInput(f"{option} gives {name} twice.")
        numbers = tuple(_number(word, f"{option} {name}") for word in (text.split(":") if ranges else [text]))
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def _number(text: str, where: str) -> float:
    """A number, or a constant expression such as pi/2."""
    with suppress(ValueError):
        return float(text)
    try:
        return float(statement.constant(text, where))
    except InvalidInput:
        raise InvalidInput(f"{where} = {quoted(text)} is not a number.") from None


def problem_of(arguments: Namespace, base: Problem | None = None) -> Problem:
    """The problem that is named, or else the `base`, after --set, --horizon and --region."""
    problem = (base or load_problem(arguments.problem)).with_parameters(assignments(arguments.set, "--set"))
    if arguments.horizon is not None:
        problem = problem.replace(horizon=arguments.horizon)
    if region := assignments(getattr(arguments, "region", None), "--region", ranges=True):
        problem = problem.replace(initial={**problem.initial, **region})
    return problem


def saved_law(path: str) -> "FeedbackLaw":
    """The law or regulator that a file holds."""
    from sosctrl.saved.opening import saved_law

    return saved_law(path)


def law_of(arguments: Namespace, problem: Problem) -> "FeedbackLaw | None":
    """What --law gives, on this problem: formulas such as u=0.5*x, a law file, or a saved law or regulator."""
    from sosctrl.dynamics.simulation.feedback_law import law_for

    if not arguments.law:
        return None
    return law_for(problem, arguments.law[0] if len(arguments.law) == 1 else arguments.law)


def problem_and_law(arguments: Namespace) -> "tuple[Problem, FeedbackLaw | None]":
    """For a command whose PROBLEM may instead be a saved law, which brings its own."""
    from sosctrl.dynamics.simulation.feedback_law import law_for

    if not is_saved(arguments.problem):
        problem = problem_of(arguments)
        return problem, law_of(arguments, problem)
    law = saved_law(arguments.problem)
    problem = problem_of(arguments, law.problem)
    return problem, law_of(arguments, problem) or law_for(problem, law)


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
