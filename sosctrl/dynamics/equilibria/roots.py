"""The roots of a system of equations within a box, as rational numbers, and exact where they can be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.sampling import halton
from sosctrl.problem.values import Interval

_STARTS = 48  # each costs some milliseconds, and this many meet the basins of a few roots
_SAME = 1e-6  # of each side: roots this close are one
_SOLVED = 1e-9  # of the terms of each equation
_DENOMINATORS = (1, 10**2, 10**4, 10**6, 10**8)


@dataclass(frozen=True)
class Root:
    """A root, or if not `exact` the decimals that are nearest to one."""

    point: dict[sp.Symbol, Fraction]
    exact: bool


def roots(
    residuals: Sequence[sp.Expr],
    bounds: Mapping[sp.Symbol, Interval],
    near: Mapping[sp.Symbol, float] | None = None,
) -> list[Root]:
    """The roots that a search from many starts finds, those closest to `near` first. Some may be missed.

    The residuals have rational coefficients, and no symbols but those of `bounds`.
    """
    symbols, (low, high) = list(bounds), np.array(list(bounds.values()), dtype=float).T
    equations = _Equations(residuals, symbols, low, high)
    named = np.array([symbol in (near or {}) for symbol in symbols])
    wanted = np.array([(near or {}).get(symbol, 0.0) for symbol in symbols]).clip(low, high)
    spread = low + (high - low) * halton(_STARTS, len(symbols))
    # Generous bounds hide what happens near the named point, or near zero, from evenly spread starts.
    closer = [wanted + (start - wanted) * 0.7**k for k, start in enumerate(spread[: _STARTS // 2])]
    found: list[np.ndarray] = []
    has_one_at_most = _are_linear_and_regular(residuals, symbols)
    for start in [wanted, np.where(named, wanted, (low + high) / 2), *spread, *closer]:
        point = equations.solved_from(start)
        if point is not None and not any(equations.same(point, other) for other in found):
            found.append(point)
            if has_one_at_most:
                break
    if named.any():
        found.sort(key=lambda point: np.linalg.norm(((point - wanted) / (high - low))[named]))
    else:
        found.sort(key=tuple)
    return [rational_root(residuals, bounds, point) for point in found]


def _are_linear_and_regular(residuals: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]) -> bool:
    if not symbols or not all(sp.sympify(residual).is_polynomial(*symbols) for residual in residuals):
        return False
    slopes = sp.Matrix(residuals).jacobian(symbols)
    return all(slope.is_Rational for slope in slopes) and slopes.to_DM().rank() == len(symbols)


class _Equations:
    def __init__(
        self, residuals: Sequence[sp.Expr], symbols: list, low: np.ndarray, high: np.ndarray
    ) -> None:
        self.low, self.high, self.width = low, high, high - low
        self._function = sp.lambdify([symbols], list(residuals), "numpy", dummify=True)

    def values(self, point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.array(self._function(point), dtype=float)
        return np.nan_to_num(values, nan=1e100, posinf=1e100, neginf=-1e100)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The Jacobian by differences within the box, for each side of the box."""
        steps = np.diag(np.minimum(1e-6 * np.abs(point) + 1e-10 * self.width, 1e-6 * self.width))
        columns = []
        for step, width in zip(steps, self.width):
            after, before = np.minimum(point + step, self.high), np.maximum(point - step, self.low)
            columns.append((self.values(after) - self.values(before)) * width / (after - before).sum())
        return np.array(columns).T

    def solved_from(self, start: np.ndarray) -> np.ndarray | None:
        from scipy import optimize  # slow to load, and not needed once bisection has found every root

        sizes = np.abs(self.slopes(start)).sum(axis=1) + np.abs(self.values(start)) + 1e-300
        with np.errstate(all="ignore"):
            fit = optimize.least_squares(
                lambda share: self.values(self.low + share * self.width) / sizes,
                (start - self.low) / self.width,
                lambda share: self.slopes(self.low + share * self.width) / sizes[:, None],
                bounds=(0, 1),
                method="dogbox",
                max_nfev=40,
                gtol=1e-14,
            )
        point = start if not self.values(start).any() else self._polished(self.low + fit.x * self.width)
        reach = np.abs(point) / self.width + 1e-9
        return (
            point
            if (np.abs(self.values(point)) <= _SOLVED * np.abs(self.slopes(point)) @ reach).all()
            else None
        )

    def _polished(self, point: np.ndarray) -> np.ndarray:
        """Newton's method, with enough steps for a multiple root."""
        for _ in range(60):
            slopes = self.slopes(point)
            sizes = np.abs(slopes).sum(axis=1) + 1e-300
            step = np.linalg.lstsq(slopes / sizes[:, None], self.values(point) / sizes)[0] * self.width
            point, before = (point - step).clip(self.low, self.high), point
            if (np.abs(point - before) <= 1e-15 * np.abs(point) + 1e-22 * self.width).all():
                break
        return point

    def same(self, point: np.ndarray, other: np.ndarray) -> bool:
        size = np.minimum(self.width, np.abs(point) + np.abs(other) + 1e-3 * self.width)
        return bool((np.abs(point - other) <= _SAME * size).all())


def rational_root(
    residuals: Sequence[sp.Expr], bounds: Mapping[sp.Symbol, Interval], point: np.ndarray
) -> Root:
    """Try simple fractions, and then let the equations that are linear in one unknown give the others."""
    widths = [high - low for low, high in bounds.values()]
    decimals = {x: exact(0 if abs(v) < 1e-17 * w else v) for x, v, w in zip(bounds, point, widths)}
    slack = {x: 1e-13 * abs(v) + 1e-16 * w for x, v, w in zip(bounds, point, widths)}
    smooth = [_branch(sp.sympify(residual), decimals) for residual in residuals]
    for limit in (0, *_DENOMINATORS):
        simple = {x: value.limit_denominator(limit) for x, value in decimals.items()} if limit else {}
        known = {x: value for x, value in simple.items() if abs(value - decimals[x]) <= slack[x]}
        known = _completed(smooth, known, decimals)
        inside = all(exact(bounds[x][0]) <= value <= exact(bounds[x][1]) for x, value in known.items())
        if (
            len(known) == len(bounds)
            and inside
            and all(_at(_branch(sp.sympify(r), known), known) == 0 for r in residuals)
        ):
            return Root({x: known[x] for x in bounds}, True)
    return Root(decimals, False)


def _branch(node: sp.Expr, point: Mapping[sp.Symbol, Fraction]) -> sp.Expr:
    """The expression with each abs, min and max replaced by the side of it that holds at the point."""
    if not node.has(sp.Abs, sp.Min, sp.Max):
        return node
    parts = [_branch(part, point) for part in node.args]
    if isinstance(node, sp.Abs | sp.Min | sp.Max):
        sides = [parts[0], -parts[0]] if isinstance(node, sp.Abs) else parts
        return (min if isinstance(node, sp.Min) else max)(
            sides, key=lambda side: sp.re(_at(side, point).evalf(30))
        )
    return node.func(*parts)


def _completed(
    residuals: Sequence[sp.Expr], known: dict[sp.Symbol, Fraction], decimals: Mapping[sp.Symbol, Fraction]
) -> dict[sp.Symbol, Fraction]:
    """The known values, with those that the linear equations among the rest determine."""
    while unknown := [x for x in decimals if x not in known]:
        rest = [_at(residual, known) for residual in residuals]
        linear = [r for r in rest if r.free_symbols and all(r.diff(x).is_Rational for x in unknown)]
        linear = [r for r in linear if _at(r, dict.fromkeys(unknown, Fraction(0))).is_Rational]
        solution = next(iter(sp.linsolve(linear, unknown)), ()) if linear else ()
        new = {x: Fraction(value.p, value.q) for x, value in zip(unknown, solution) if value.is_Rational}
        if not new or any(abs(value - decimals[x]) > 1e-6 * (abs(value) + 1e-9) for x, value in new.items()):
            break
        known = known | new
    return known


def _at(expression: sp.Expr, values: Mapping[sp.Symbol, Fraction]) -> sp.Expr:
    return sp.sympify(expression).xreplace(
        {x: sp.Rational(v.numerator, v.denominator) for x, v in values.items()}
    )
