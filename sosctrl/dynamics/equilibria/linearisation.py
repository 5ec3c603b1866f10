"""The equilibrium of a closed loop, and what its linearisation says. Both are numerical, and prove nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy import linalg

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.equilibria.roots import roots
from sosctrl.dynamics.sampling import corners
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import point_text, replaced
from sosctrl.problem.values import Named, number

_LISTED = 8  # more equilibria than this are not named one by one
_NEUTRAL = 1e-9  # a real part below this share of the largest eigenvalue counts as zero
_ROUNDING = 1e-14  # of the Jacobian
_SLANTS = 12
_MOVED = 1e-9  # of the bounds


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian at one value of the uncertain parameters, with each state in units of its half-range.

    Directions that leave the equality constraints are made to decay, so only the others show in the spectrum.
    """

    parameters: Named[float]
    jacobian: np.ndarray
    eigenvalue: complex  # the one furthest to the right
    verdict: str  # "stable", "unstable", "neutral", "kinked" if the two sides differ, or "moved"


class Field:
    """The user's own rates under the clipped law, in the states and the uncertain parameters."""

    def __init__(self, problem: Problem, law: FeedbackLaw | None) -> None:
        self.problem = problem
        self.states = [problem.symbols[x] for x in problem.states]
        self.parameters = [problem.symbols[p] for p in problem.uncertain]
        self.known = {problem.symbols[p]: _rational(value) for p, value in problem.constants.items()}
        for (name, (low, high)), formula in zip(problem.inputs.items(), law.exact.values() if law else ()):
            floored = sp.Max(_rational(low), replaced(formula, self.known), evaluate=False)
            self.known[problem.symbols[name]] = sp.Min(_rational(high), floored, evaluate=False)
        self.rates = [self.closed(rate) for rate in problem.dynamics.values()]
        differences = [(relation.rel_op, relation.lhs - relation.rhs) for relation in problem.constraints]
        inputs = [problem.symbols[u] for u in problem.inputs]
        self.equalities = [self.closed(h) for op, h in differences if op == "==" and not h.has(*inputs)]
        self.inequalities = [self.closed(g if op == ">=" else -g) for op, g in differences if op != "=="]
        self.nominal = [problem.parameters[p].value for p in problem.uncertain]
        self.low, self.high = np.array(list(problem.bounds.values())).T

    def closed(self, expression: sp.Expr) -> sp.Expr:
        """The expression with the law for the inputs, and numbers for the known parameters."""
        return replaced(expression, self.known)

    def function(self, expressions: Sequence[sp.Expr]) -> Any:
        """A function of states and parameters, each a row of values, that gives a row for each expression."""
        compiled = sp.lambdify(
            [self.states, self.parameters], list(expressions), "numpy", dummify=True, cse=True
        )

        def rows(states: np.ndarray, parameters: Any = None) -> np.ndarray:
            with np.errstate(all="ignore"):
                values = compiled(states, self.nominal if parameters is None else parameters)
            return np.array([np.broadcast_to(row, states.shape[1:]) for row in values], float).reshape(
                len(values), *states.shape[1:]
            )

        return rows

    def cases(self) -> list[list[float]]:
        """The nominal parameters, and corners of their bounds."""
        if not self.parameters:
            return [[]]
        low, high = np.array(list(self.problem.uncertain.values())).T
        return [self.nominal, *corners(low, high, 16).tolist()]

    def equilibrium(self, at: Any) -> Named[Fraction] | None:
        """The one nearest to `at`, or the only one. None if there is none within the bounds and constraints."""
        problem, given = self.problem, statement.mapping({} if at is None else at, "at")
        statement.require_known(given, problem.states, "state in at")
        near = {
            problem.symbols[x]: _within(problem, x, number(value, f"at.{x}")) for x, value in given.items()
        }
        nominal = dict(zip(self.parameters, map(_rational, self.nominal)))
        residuals = [replaced(residual, nominal) for residual in (*self.rates, *self.equalities)]
        allowed = self.function(self.inequalities)
        found = [
            Named(root.point)
            for root in roots(residuals, dict(zip(self.states, problem.bounds.values())), near)
            if (allowed(np.array(list(root.point.values()), float)) >= -1e-12).all()
        ]
        if len(found) > 1 and not near:
            raise InvalidInput(self._choices(found))
        return found[0] if found else None

    def linearisations(self, point: Mapping[str, Fraction]) -> list[Linearisation]:
        """One for each of the `cases`, the nominal first."""
        function = sp.lambdify(
            [self.states, self.parameters], [*self.rates, *self.equalities], "mpmath", dummify=True
        )
        return [self._linearised(function, point, case) for case in self.cases()]

    def _linearised(self, function: Any, point: Mapping[str, Fraction], case: list[float]) -> Linearisation:
        order, radii = len(self.states), (self.high - self.low) / 2
        # Along each axis, and along some other directions, since a kink may not show on the axes.
        directions = np.hstack([np.eye(order), np.random.default_rng(0).uniform(-1, 1, (order, _SLANTS))])
        value, quotients = _differences(function, list(point.values()), case, radii[:, None] * directions)
        ahead = quotients[0][:, :order]
        quotients = [side[:order] / radii[:, None] for side in quotients]
        sides = [side[:, :order] for side in quotients if np.isfinite(side[:, :order]).all()]
        named = Named(zip(self.problem.uncertain, case))
        if not sides:
            return Linearisation(named, -np.eye(order), complex("nan"), "kinked")
        jacobian = np.mean(sides, axis=0)
        tangent = linalg.null_space(np.nan_to_num(ahead[order:]), 1e-10) if self.equalities else np.eye(order)
        reduced = tangent.T @ jacobian @ tangent if tangent.size else -np.eye(1)
        spectrum = linalg.eigvals(reduced)
        leading, size = spectrum[spectrum.real.argmax()], np.abs(spectrum).max()
        along = tangent @ tangent.T
        tamed = along @ jacobian @ along - size * (np.eye(order) - along)
        if (np.abs(value[:order]) / radii > _MOVED * np.abs(jacobian).sum(axis=1) + 1e-30).any():
            verdict = "moved"
        elif any(_differs(side, jacobian, directions) for side in quotients):
            verdict = "kinked"
        elif abs(leading.real) <= _NEUTRAL * size + 1e-15 or _is_rounding(leading, reduced):
            verdict = "neutral"
        else:
            verdict = "stable" if leading.real < 0 else "unstable"
        return Linearisation(named, tamed, complex(leading.real, abs(leading.imag)), verdict)

    def _choices(self, found: Sequence[Named[Fraction]]) -> str:
        listed = [(point, self.linearisations(point)[0].verdict) for point in found[:_LISTED]]
        entries = [f"{point_text(floats(point), {}, 6)} ({verdict})" for point, verdict in listed]
        best = next((point for point, verdict in listed if verdict == "stable"), found[0])
        example = ",".join(f"{name}={value:.6g}" for name, value in floats(best).items())
        count = f"{len(found)} equilibria" if len(found) <= _LISTED else "many equilibria, among them"
        return f"The system has {count}: {'; '.join(entries)}. Name one, as in --at {example}."


def floats(point: Mapping[str, Fraction]) -> Named[float]:
    """The nearest floats."""
    return Named((name, float(value)) for name, value in point.items())


def _rational(value: float) -> sp.Rational:
    return sp.Rational(exact(value))


def _within(problem: Problem, name: str, value: float) -> float:
    low, high = problem.bounds[name]
    if not low <= value <= high:
        raise InvalidInput(
            f"at.{name} = {value:.12g} is outside its bounds [{low:.12g}, {high:.12g}]. "
            f"Check the unit, or widen states.{name}.bounds."
        )
    return value


def _differs(quotients: np.ndarray, jacobian: np.ndarray, directions: np.ndarray) -> bool:
    """Whether some slope, of those that exist, is not what the Jacobian gives for its direction."""
    allowed = 1e-6 * np.abs(jacobian) @ np.abs(directions) + 1e-12
    return bool((np.abs(quotients - jacobian @ directions) > allowed).any())


def _is_rounding(eigenvalue: complex, matrix: np.ndarray) -> bool:
    """Whether rounding alone could have carried it from the imaginary axis, as it can a repeated eigenvalue."""
    balanced = linalg.matrix_balance(matrix, permute=False)[0]
    on_the_way = (complex(share * eigenvalue.real, eigenvalue.imag) for share in (0.0, 0.37, 0.71))
    distances = (linalg.svdvals(balanced - z * np.eye(len(matrix)))[-1] for z in on_the_way)
    return bool(max(distances) <= _ROUNDING * linalg.norm(balanced))


def _differences(
    function: Any, point: list[Fraction], case: list[float], directions: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The values, and the slopes ahead and behind along each column. With 80 digits, a step of 1e-30 loses nothing."""
    with mpmath.workdps(80):
        centre = [mpmath.mpf(x.numerator) / x.denominator for x in point]
        parameters, step = [mpmath.mpf(repr(float(p))) for p in case], mpmath.mpf("1e-30")
        value = function(centre, parameters)

        def slopes(direction: list[float], sign: int) -> list[float]:
            moved = [x + sign * step * part for x, part in zip(centre, direction)]
            quotients = [complex((a - b) / (sign * step)) for a, b in zip(function(moved, parameters), value)]
            return [np.nan if quotient.imag else quotient.real for quotient in quotients]

        sides = [np.array([slopes(column, sign) for column in directions.T.tolist()]).T for sign in (1, -1)]
        return np.array(value, dtype=float), sides
