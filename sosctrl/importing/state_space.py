"""A problem from a linear system of python-control."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.errors import InvalidInput, SosctrlWarning, quoted
from sosctrl.importing.formulas import Formula, negated, number, product, total
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import to_text

_OPTIONS = list(Problem.__init__.__kwdefaults__ or ())


def from_control(system: Any, bounds: Any = None, inputs: Any = None, **options: Any) -> Problem:
    """The problem of steering x' = Ax + Bu, a continuous-time `control.StateSpace`.

    States and inputs keep their labels, and the outputs y = Cx + Du become definitions. A label such as x[0] goes in
    backticks in an expression. `bounds` and `inputs` map labels to (low, high), list such pairs in order, or are one
    pair for all. An input that is given under `parameters` is one. Other options are those of `Problem`.
    """
    _require_continuous(system)
    states = list(system.state_labels)
    signals = list(system.input_labels)
    statement.require_known(options, _OPTIONS, "option of from_control")
    held = statement.mapping(options.get("parameters") or {}, "parameters")
    names = [*states, *signals]
    rates = {x: _combination(row, names) for x, row in zip(states, np.hstack([system.A, system.B]))}
    outputs = {}
    for y, row in zip(system.output_labels, np.hstack([system.C, system.D])):
        if y not in names:
            outputs[y] = _combination(row, names)
        elif not np.array_equal(row, [name == y for name in names]):
            warnings.warn(
                f"The output {y} is left out, because a state or an input has that label. Give it another.",
                SosctrlWarning,
                stacklevel=2,
            )
    outputs |= statement.mapping(options.pop("definitions", None) or {}, "definitions")
    options.setdefault("name", "" if re.fullmatch(r"sys\[\d*\].*", system.name) else system.name)
    steered = [u for u in signals if u not in held]
    return Problem(
        rates,
        _by_label(bounds, states, "bounds"),
        _by_label(inputs, steered, "inputs"),
        definitions=outputs,
        **options,
    )


def _require_continuous(system: Any) -> None:
    try:
        import control
    except ImportError:
        raise InvalidInput(
            "from_control needs python-control. Install sosctrl with its [control] extra: "
            "pip install 'sosctrl[control]'."
        ) from None
    if not isinstance(system, control.StateSpace):
        raise InvalidInput(
            f"from_control takes a control.StateSpace, not a {type(system).__name__}. Convert a transfer function "
            "with control.ss, and state nonlinear equations as a Problem."
        )
    if not system.isctime():
        raise InvalidInput(f"The system is in discrete time (dt = {system.dt}). Give one in continuous time.")
    for name in "ABCD":
        matrix = getattr(system, name)
        if not np.isfinite(matrix).all() or np.iscomplexobj(matrix):
            raise InvalidInput(f"The system's matrix {name} has an entry that is not a finite real number.")
    counts = (system.nstates, system.ninputs, system.noutputs)
    if counts != tuple(map(len, (system.state_labels, system.input_labels, system.output_labels))):
        raise InvalidInput(
            "Two of the system's states, inputs or outputs have the same label. Give each its own."
        )


def _combination(coefficients: np.ndarray, names: Sequence[str]) -> str:
    terms = []
    for coefficient, name in zip(coefficients.tolist(), names):
        term = product([number(abs(coefficient)), Formula(to_text(sp.Symbol(name)))])
        if coefficient:
            terms.append(term if coefficient > 0 else negated(term))
    return total(terms).text


def _by_label(given: Any, labels: Sequence[str], where: str) -> dict[str, Any]:
    """A pair for each label, in the system's order."""
    if isinstance(given, Mapping):
        pairs = statement.mapping(given, where)
        statement.require_known(pairs, labels, f"label in {where}")
    elif isinstance(given, list | tuple) or np.ndim(given):
        is_one_pair = len(given) == 2 and not any(isinstance(end, list | tuple | np.ndarray) for end in given)
        if not is_one_pair and len(given) != len(labels):
            raise InvalidInput(
                f"{where} has {len(given)} pairs, but needs one for each of {', '.join(labels)}."
            )
        pairs = dict.fromkeys(labels, given) if is_one_pair else dict(zip(labels, given))
    else:
        pairs = {}
    for label in labels:
        if label not in pairs:
            raise InvalidInput(
                f"{where} has no (low, high) for {label}. Give one, as in {where}={{{quoted(label)}: (-1, 1)}}."
            )
    return {label: pairs[label] for label in labels}
