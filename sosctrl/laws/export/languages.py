"""A listing as a function in Python, C or MATLAB."""

import re
import textwrap
from collections.abc import Callable

from sosctrl.laws.export.arithmetic import Spelling
from sosctrl.laws.export.listing import Listing

_WIDTH = 100
_PLAIN = {name: name for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh")}
_IN_NUMPY = _PLAIN | {"Abs": "abs", "Min": "minimum", "Max": "maximum"}
_PYTHON = Spelling("*", "/", "({} ** {})", {name: f"np.{call}" for name, call in _IN_NUMPY.items()})
_C = Spelling("*", "/", "pow({}, {})", _PLAIN | {"Abs": "fabs", "Min": "fmin", "Max": "fmax"})
_MATLAB = Spelling(".*", "./", "({} .^ {})", _PLAIN | {"Abs": "abs", "Min": "min", "Max": "max"})


def _wrapped(statement: str, continuation: str) -> list[str]:
    """An indented statement, broken before a + or - wherever a line would be too long."""
    unbroken = re.sub(r" (?![+-] )", "\0", statement)
    lines = textwrap.wrap(
        unbroken,
        _WIDTH,
        initial_indent=" " * 4,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return f"{continuation}\n".join(lines).replace("\0", " ").splitlines()


def _python(listing: Listing) -> list[str]:
    clip = ["{u} = np.clip({u}, {low}, {high})"]
    switch = "{u} = np.where({u} > 0, {high}, {low}) + 0.0 * {u}"
    # A comment in the first two lines could name an encoding.
    lines = [f"# {line}".rstrip() for line in ["", "", *listing.comments]]
    lines += ["import numpy as np", "", "", f"def {listing.name}({', '.join(listing.arguments)}):"]
    lines += [f"    {x} = np.asarray({x}, dtype=float)" for x in listing.arguments]
    for statement in listing.assignments(_PYTHON, clip, switch):
        lines += _wrapped(statement, " \\")
    return [*lines, f"    return {', '.join(listing.outputs)}"]


def _c(listing: Listing) -> list[str]:
    clip = ["{u} = {u} < {low} ? {low} : {u} > {high} ? {high} : {u}"]
    switch = "{u} = {u} > 0 ? {high} : {u} <= 0 ? {low} : {u}"
    body = [f"    double {', '.join([*listing.deviations.values(), *listing.outputs])};"]
    for statement in listing.assignments(_C, clip, switch):
        body += _wrapped(f"{statement};", "")
    calls_libm = any(re.search(r"\w\(", line) for line in body)
    parameters = [f"double {x}" for x in listing.arguments]
    if len(listing.outputs) == 1:
        result = "double"
        body.append(f"    return {listing.outputs[0]};")
    else:
        result = "void"
        # No identifier starts with an underscore, so these cannot clash.
        parameters += [f"double *_out_{u}" for u in listing.outputs]
        body += [f"    *_out_{u} = {u};" for u in listing.outputs]
    lines = [f"// {line}".rstrip() for line in listing.comments]
    if calls_libm:
        lines += ["#include <math.h>", ""]
    return [*lines, f"{result} {listing.name}({', '.join(parameters)})", "{", *body, "}"]


def _matlab(listing: Listing) -> list[str]:
    clip = ["{u}({u} < {low}) = {low}", "{u}({u} > {high}) = {high}"]  # min and max would drop a NaN
    switch = "{u} = {high} .* ({u} > 0) + {low} .* ({u} <= 0) + 0.0 .* {u}"
    lines = [f"function [{', '.join(listing.outputs)}] = {listing.name}({', '.join(listing.arguments)})"]
    lines += [f"% {line}".rstrip() for line in listing.comments]
    for statement in listing.assignments(_MATLAB, clip, switch):
        lines += _wrapped(f"{statement};", " ...")
    return [*lines, "end"]


WRITERS: dict[str, Callable[[Listing], list[str]]] = {"python": _python, "c": _c, "matlab": _matlab}
