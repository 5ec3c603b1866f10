"""Where trajectories begin: one state, a list of states, or a box of them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sosctrl.algebra.polynomials import constant_of, enclose, pinned, variables_of
from sosctrl.algebra.sets import UNIT, is_empty
from sosctrl.dynamics.admissible import Admissible
from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_problem
from sosctrl.problem.text import point_text, to_text
from sosctrl.problem.values import Interval, Named, number
from sosctrl.relaxation import TIME, relaxation_of

# Decimal cosines and sines cannot meet c^2 + s^2 == 1 exactly.
_ROUNDING = Fraction(1, 10**8)
_STAND_INS = 200


def start_of(problem: Problem, given: Any = None) -> Named[float]:
    """A full, checked start. States with a single `initial` value may be left out."""
    require_problem(problem)
    if isinstance(given, list | tuple | np.ndarray):
        if getattr(given, "ndim", 1) != 1 or len(given) != len(problem.states):
            raise InvalidInput(f"A start needs one value for each of {', '.join(problem.states)}.")
        given = dict(zip(problem.states, given))
    values = statement.mapping({} if given is None else given, "The start")
    statement.require_known(values, problem.states, "state")
    start = {}
    for name, (low, high) in problem.bounds.items():
        usual = problem.initial.get(name, (low, high))
        if name not in values and usual[0] < usual[1]:
            raise InvalidInput(
                f"The start has no value for {name}. Give one, as in --from {name}={usual[1]:g}."
            )
        start[name] = value = number(values.get(name, usual[0]), name)
        if not low <= value <= high:
            unit = f" {problem.units[name]}" if problem.units.get(name) else ""
            raise InvalidInput(
                f"{name} = {value:.12g} is outside its bounds [{low:.12g}, {high:.12g}]{unit}. "
                f"Check the unit, or widen states.{name}.bounds."
            )
    _require_constraints(problem, start)
    return Named(start)


def _require_constraints(problem: Problem, start: Mapping[str, float]) -> None:
    scaled = relaxation_of(problem)
    point = exact_point(problem, start) if problem.constraints else {}
    for relation in problem.constraints:
        there = scaled.relations([relation], "constraints").at(point)
        (polynomial,) = there.polynomials
        if variables_of(polynomial):
            broken = is_empty(scaled.ring, there)
        else:
            value = constant_of(polynomial)
            broken = abs(value) > _ROUNDING if there.equalities else value < -_ROUNDING / 10**6
        if broken:
            raise InvalidInput(
                f"The start {point_text(start, problem.units)} breaks the constraint {to_text(relation)}. "
                + (
                    "Move it onto the constraint, to nine digits or more."
                    if there.equalities
                    else "Move it, or relax the constraint."
                )
            )


def exact_point(problem: Problem, start: Mapping[str, float]) -> dict[int, Fraction]:
    """The scaled time and states at the start."""
    scaled = relaxation_of(problem)
    return {TIME: Fraction(-1)} | {i: scaled.exactly(i, start[scaled.names[i]]) for i in scaled.states}


def in_target(problem: Problem, start: Mapping[str, float]) -> bool:
    """Whether the start lies exactly in the target, for every parameter value."""
    point = exact_point(problem, start)
    values = (pinned(g, point) for g in relaxation_of(problem).target.faces)
    return all(value.is_ground and constant_of(value) >= 0 for value in values)


@dataclass(frozen=True)
class Starts:
    """A distribution of starts: equal weights on `points`, or uniform over `region`.

    A region that the constraints cut has both: `points` then stand for its admissible part in every mean.
    """

    points: tuple[Named[float], ...] = ()
    region: Named[Interval] | None = None

    @classmethod
    def of(cls, problem: Problem, given: Any = None) -> "Starts":
        """One start, a list or table of starts, a mapping with ranges, or by default the initial region."""
        require_problem(problem)
        if isinstance(given, Starts):
            return given
        if hasattr(given, "columns"):
            given = given[[name for name in given.columns if name in problem.states]].to_dict("records")
        if given is None or hasattr(given, "items"):
            return cls._of_mapping(problem, given)
        if not isinstance(given, Iterable) or isinstance(given, str) or not (rows := list(given)):
            raise InvalidInput(f"Starts must be a mapping of states or a list of them, not {quoted(given)}.")
        single = not hasattr(rows[0], "__len__")
        return cls(tuple(start_of(problem, row) for row in ([rows] if single else rows)))

    @classmethod
    def _of_mapping(cls, problem: Problem, given: Any) -> "Starts":
        values = statement.mapping({} if given is None else given, "The start")
        if values and not any(isinstance(value, tuple | list) for value in values.values()):
            return cls((start_of(problem, values),))
        statement.require_known(values, problem.states, "state")
        region = Named(
            (
                x,
                statement.initial_range(
                    values.get(x, problem.initial.get(x, ends)), ends, f"The range of {x}"
                ),
            )
            for x, ends in problem.bounds.items()
        )
        if all(low == high for low, high in region.values()):
            return cls((start_of(problem, {x: low for x, (low, _) in region.items()}),))
        return cls(region=region)._admissible(problem)

    def _admissible(self, problem: Problem) -> "Starts":
        scaled, (box,) = relaxation_of(problem), relaxation_of(problem).boxes(self)
        sides, on_states = (
            [box.get(i, UNIT) for i in range(scaled.ring.ngens)],
            scaled.constraints.without(scaled.inputs),
        )
        if all(enclose(g, sides)[0] >= 0 for g in on_states.faces):
            return self
        low, high = np.array(sides[1 : scaled.inputs.start], dtype=float).T
        rows = np.random.default_rng(0).uniform(low, high, (40 * _STAND_INS, len(low)))
        rows = Admissible(scaled).starts(rows, low, high)[:_STAND_INS, : len(scaled.states)]
        if not len(rows):
            stated = ", ".join(map(to_text, problem.constraints))[:200]
            raise InvalidInput(
                f"No sampled start of the region meets the constraints {stated}. Move the region."
            )
        return Starts(tuple(scaled.named(row, scaled.states) for row in rows), self.region)

    def centre(self) -> Named[float]:
        """The middle of the region, or the point that is nearest the middle of the list."""
        if self.region is not None and not self.points:
            return Named((x, (low + high) / 2) for x, (low, high) in self.region.items())
        points = np.array([list(point.values()) for point in self.points])
        spread = np.abs(points - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
        return self.points[int(spread.sum(axis=1).argmin())]

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` reads."""
        points = {"points": [dict(point) for point in self.points]} if self.points else {}
        return points | (
            {"region": {x: list(ends) for x, ends in self.region.items()}} if self.region else {}
        )

    @classmethod
    def from_dict(cls, problem: Problem, data: Mapping[str, Any]) -> "Starts":
        """Undo `to_dict`."""
        if "region" not in data:
            return cls.of(problem, data["points"])
        region = cls.of(problem, data["region"])
        return cls(cls.of(problem, data["points"]).points, region.region) if "points" in data else region


def corners(low: np.ndarray, high: np.ndarray, most: int = 256) -> np.ndarray:
    """The distinct corners of a box, one to a row; a fixed random choice of them if there are too many."""
    ends = [sorted({a, b}) for a, b in zip(low, high)]
    if math.prod(map(len, ends)) <= most:
        return np.array(list(itertools.product(*ends)), dtype=float)
    return np.where(np.random.default_rng(0).random((most, len(ends))) < 0.5, low, high)
