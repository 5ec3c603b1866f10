"""A listing as a function in Python, C or MATLAB."""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator

from sosctrl.laws.export.arithmetic import Spelling
from sosctrl.laws.export.listing import Listing

_WIDTH = 100
_PLAIN = {name: name for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")}
_IN_NUMPY = _PLAIN | {"Abs": "abs", "Min": "minimum", "Max": "maximum"}
PYTHON = Spelling(
    "*",
    "/",
    "({} ** {})",
    {name: f"np.{call}" for name, call in _IN_NUMPY.items()},
    clip=["{u} = np.clip({u}, {low}, {high})"],
    switch="{u} = np.where({u} > 0, {high}, {low}) + 0.0 * {u}",
)
C = Spelling(
    "*",
    "/",
    "pow({}, {})",
    _PLAIN | {"Abs": "fabs", "Min": "fmin", "Max": "fmax"},
    clip=["{u} = {u} < {low} ? {low} : {u} > {high} ? {high} : {u}"],
    switch="{u} = {u} > 0 ? {high} : {u} <= 0 ? {low} : {u}",
)
MATLAB = Spelling(
    ".*",
    "./",
    "({} .^ {})",
    _PLAIN | {"Abs": "abs", "Min": "min", "Max": "max"},
    clip=["{u}({u} < {low}) = {low}", "{u}({u} > {high}) = {high}"],  # min and max would drop a NaN
    switch="{u} = {high} .* ({u} > 0) + {low} .* ({u} <= 0) + 0.0 .* {u}",
)


def wrapped(statements: Iterable[str], ending: str, continuation: str, indent: int = 4) -> Iterator[str]:
    """Indented statements, broken before a + or - wherever a line would be too long."""
    for statement in statements:
        lines = textwrap.wrap(
            re.sub(r" (?![+-] )", "\0", statement + ending),
            _WIDTH,
            initial_indent=" " * indent,
            subsequent_indent=" " * (indent + 4),
            break_long_words=False,
            break_on_hyphens=False,
        )
        yield from f"{continuation}\n".join(lines).replace("\0", " ").splitlines()


def commented(sign: str, lines: Iterable[str]) -> list[str]:
    """Each line as a comment."""
    return [f"{sign} {line}".rstrip() for line in lines]


def python_opening(comments: Iterable[str]) -> list[str]:
    """The comment and the import. The first two lines stay empty, since they could name an encoding."""
    return [*commented("#", ["", "", *comments]), "import numpy as np", "", ""]


def c_function(name: str, parameters: list[str], body: list[str], outputs: list[str]) -> list[str]:
    """One output is returned, and several go through pointers."""
    if len(outputs) == 1:
        return [f"double {name}({', '.join(parameters)})", "{", *body, f"    return {outputs[0]};", "}"]
    # No identifier starts with an underscore, so these cannot clash.
    parameters = [*parameters, *(f"double *_out_{u}" for u in outputs)]
    return [
        f"void {name}({', '.join(parameters)})",
        "{",
        *body,
        *(f"    *_out_{u} = {u};" for u in outputs),
        "}",
    ]


def _python(listing: Listing) -> list[str]:
    return [
        *python_opening(listing.comments),
        f"def {listing.name}({', '.join(listing.arguments)}):",
        *(f"    {x} = np.asarray({x}, dtype=float)" for x in listing.arguments),
        *wrapped(listing.assignments(PYTHON), "", " \\"),
        f"    return {', '.join(listing.outputs)}",
    ]


def _c(listing: Listing) -> list[str]:
    body = [f"    double {', '.join([*listing.deviations.values(), *listing.outputs])};"]
    body += wrapped(listing.assignments(C), ";", "")
    lines = commented("//", listing.comments)
    if any(re.search(r"\w\(", line) for line in body):
        lines += ["#include <math.h>", ""]
    return lines + c_function(listing.name, [f"double {x}" for x in listing.arguments], body, listing.outputs)


def _matlab(listing: Listing) -> list[str]:
    return [
        f"function [{', '.join(listing.outputs)}] = {listing.name}({', '.join(listing.arguments)})",
        *commented("%", listing.comments),
        *wrapped(listing.assignments(MATLAB), ";", " ..."),
        "end",
    ]


WRITERS: dict[str, Callable[[Listing], list[str]]] = {"python": _python, "c": _c, "matlab": _matlab}
