"""The equilibria of a closed loop within its bounds, and the choice of one."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.equilibria.isolation import Isolation
from sosctrl.dynamics.equilibria.linearisation import instability_of, is_simple, is_stable, linearised
from sosctrl.dynamics.equilibria.roots import Root, rational_root, roots
from sosctrl.errors import InvalidInput, option
from sosctrl.problem import statement
from sosctrl.problem.envelope import plain
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import to_text
from sosctrl.problem.values import Named, number
from sosctrl.proofs.attraction.linearised import vanish

_LISTED = 12  # more equilibria than this are not named one by one in a message
# Operations on intervals, some 50,000 to a second. More are spent where the count is part of the answer.
_WORK, _WORK_FOR_A_COUNT = 20_000, 400_000
_SAME = 1e-6  # of the bounds: points this close are one
_SAME_IF_MULTIPLE = 1e-4  # about the fourth root of a float's precision
_DENOMINATORS = (1, 10, 100, 10**3, 10**4)


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Summarised):
    """Equilibria at the nominal parameters that meet the constraints of `problem`, which include conserved sums.

    If `complete`, interval arithmetic showed that there are no others.
    Each is `stable` or `unstable` if that was proved from its linearisation, and otherwise `undecided`.
    """

    problem: Problem
    points: tuple[Named[float], ...]
    stability: tuple[str, ...]
    complete: bool

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        listed = {"points": self.points, "stability": self.stability, "complete": self.complete}
        return plain(listed | {"constraints": list(map(to_text, self.problem.constraints))})

    def _count(self) -> str:
        count = "1 equilibrium" if len(self.points) == 1 else f"{len(self.points)} equilibria"
        if self.complete:
            return f"The system has exactly {count} within its bounds{limits_of_a_count(self.problem)}"
        return f"A search found {count} within the bounds{limits_of_a_count(self.problem)}, and there may be more"

    @cached_property
    def _digits(self) -> int:
        """Six, or as many as tell the equilibria apart."""

        def are_distinct(digits: int) -> bool:
            return len({tuple(f"{v:.{digits}g}" for v in p.values()) for p in self.points}) == len(
                self.points
            )

        return next(filter(are_distinct, range(6, 17)), 17)

    def _texts(self, point: Mapping[str, float]) -> dict[str, str]:
        """With more digits far from zero, so that the text places the point within its bounds."""
        spans = {x: high - low for x, (low, high) in self.problem.bounds.items()}
        least = {x: 6 + math.ceil(math.log10(max(abs(v) / spans[x], 1))) for x, v in point.items()}
        return {x: f"{v:.{max(least[x], self._digits)}g}" for x, v in point.items()}

    def _summary(self) -> tuple[str, Lines]:
        texts = (
            ", ".join(f"{x} = {text}" for x, text in self._texts(point).items()) for point in self.points
        )
        return self._count(), list(zip(self.stability, texts))


class SeveralEquilibria(InvalidInput):
    """There is more than one equilibrium, and none was named."""

    stable = 0  # how many of them are


def limits_of_a_count(problem: Problem) -> str:
    """What else the equilibria that are counted meet, and for which values, as the end of a sentence."""
    where = f", where {' and '.join(map(to_text, problem.constraints))}" if problem.constraints else ""
    nominal = ", at its nominal values" if problem.uncertain or problem.disturbances else ""
    return (
        where
        + nominal
        + " for t = 0" * any(w.value.has(problem.symbols["t"]) for w in problem.disturbances.values())
    )


def equilibria_of(field: VectorField) -> Equilibria:
    """All that can be found."""
    return _described(field, *_found(field, {}, counting=True))


def named_states(problem: Problem, at: Any) -> dict[str, float]:
    """The values that `at` gives. Refuses one that is not of a state, or not within its bounds."""
    given = statement.mapping({} if at is None else at, "at")
    statement.require_known(given, problem.states, "state in at")
    return {x: _within(problem, x, number(value, f"at.{x}")) for x, value in given.items()}


def chosen_equilibrium(field: VectorField, near: Mapping[str, float]) -> tuple[Named[Fraction] | None, bool]:
    """The one nearest to these values, or the only one, or None; and whether it was shown that none was missed."""
    found, complete = _found(field, near)
    if len(found) > 1 and not near:
        listed = _described(field, found, complete)
        title, lines = listed._summary()
        entries = "; ".join(f"{text} ({stability})" for stability, text in lines[:_LISTED])
        best = listed._texts(
            listed.points[listed.stability.index("stable") if "stable" in listed.stability else 0]
        )
        example = option(
            "--at " + ",".join(map("=".join, best.items())), f"at={ {x: float(v) for x, v in best.items()} }"
        )
        error = SeveralEquilibria(
            f"{title}: {entries}{'; ...' * (len(lines) > _LISTED)}. Name one, as in {example}."
        )
        error.stable = listed.stability.count("stable")
        raise error
    return (found[0] if found else None), complete


def _found(
    field: VectorField, near: Mapping[str, float], counting: bool = False
) -> tuple[list[Named[Fraction]], bool]:
    """Those that meet the constraints, the nearest first, and whether they are all."""
    problem, widths = field.problem, field.high - field.low
    residuals = [field.at_nominal(residual) for residual in (*field.rates, *field.equalities)]
    bounds = dict(zip(field.states, problem.bounds.values()))
    wanted = np.array([near.get(x, np.nan) for x in problem.states])

    def floats(root: Root) -> np.ndarray:
        return np.array(list(root.point.values()), float)

    def is_allowed(root: Root) -> bool:
        box = field.box_at(Named(root.point), field.nominal)
        return field.allows(field.exact.around(box, root.exact)) is not False

    if len(near) == len(widths):
        zero = field.newton([*field.exact.rates, *field.exact.equalities], wanted, field.nominal)
        if (
            zero is not None
            and np.allclose(zero, wanted, 0, _SAME * widths)
            and is_allowed(root := rational_root(residuals, bounds, np.clip(zero, field.low, field.high)))
        ):
            return [Named(root.point)], False

    isolation, searched = Isolation(field), []
    isolation.run(_WORK)
    if not isolation.is_complete:
        searched = roots(residuals, bounds, {problem.symbols[x]: value for x, value in near.items()})
        if counting or not searched or (len(searched) > 1 and not near):
            isolation.run(_WORK_FOR_A_COUNT)
    found, complete = [], isolation.is_complete
    for box in isolation.zeros:
        middle = np.array([float(sum(box[i]) / 2) for i in field.exact.states])
        root = rational_root(residuals, bounds, middle.clip(field.low, field.high))
        point = field.box_at(Named(root.point), field.nominal)
        is_that_zero = root.exact and all(box[i][0] <= point[i][0] <= box[i][1] for i in field.exact.states)
        # A rounded zero might lie just beyond a bound or a constraint.
        if (is_met := field.allows(point if is_that_zero else box)) is not False:
            found.append(root)
            complete &= bool(is_met)
    for root in (
        ()
        if isolation.is_complete
        else sorted(filter(is_allowed, map(partial(_snapped, field), searched)), key=lambda r: not r.exact)
    ):
        same = (
            _SAME if root.exact or is_simple(field, Named(root.point), field.nominal) else _SAME_IF_MULTIPLE
        ) * widths
        if not any((np.abs(floats(root) - floats(other)) <= same).all() for other in found):
            found.append(root)
    found.sort(key=lambda root: (np.nansum(((floats(root) - wanted) / widths) ** 2), *floats(root)))
    return [Named(root.point) for root in found], complete


def _snapped(field: VectorField, root: Root) -> Root:
    """Floats place a multiple root only roughly. If simple fractions close by are an exact root, they are meant."""
    if root.exact or is_simple(field, Named(root.point), field.nominal):
        return root
    for limit in _DENOMINATORS:
        point = {x: value.limit_denominator(limit) for x, value in root.point.items()}
        values = np.array([list(root.point.values()), list(point.values())], float)
        is_near = (np.ptp(values, axis=0) <= 30 * _SAME_IF_MULTIPLE * (field.high - field.low)).all()
        box = field.box_at(Named(point), field.nominal)
        is_within = (field.low <= values[1]).all() and (values[1] <= field.high).all()
        if is_near and is_within and vanish([*field.exact.rates, *field.exact.equalities], box):
            return Root(point, True)
    return root


def _described(field: VectorField, found: list[Named[Fraction]], complete: bool) -> Equilibria:
    def stability(point: Named[Fraction]) -> str:
        linear = linearised(field, point, field.nominal)
        if instability_of(field, linear):
            return "unstable"
        return "stable" if linear.verdict == "stable" and is_stable(field, linear) else "undecided"

    points = tuple(Named((x, float(value)) for x, value in point.items()) for point in found)
    return Equilibria(field.problem, points, tuple(map(stability, found)), complete)


def _within(problem: Problem, name: str, value: float) -> float:
    low, high = problem.bounds[name]
    if not low <= value <= high:
        raise InvalidInput(
            f"at.{name} = {value:.12g} is outside its bounds [{low:.12g}, {high:.12g}]. "
            f"Check the unit, or widen states.{name}.bounds."
        )
    return value
