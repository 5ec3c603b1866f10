"""The search for a box that no run leaves, by vector barriers on a polyhedral relaxation.

The planes of that relaxation depend on the box, and so does what it lets runs reach. So each side that shapes a plane
is moved in turn to just beyond what is reached, until none is met.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import sympy as sp

from sosctrl.algebra.polynomials import Polynomial, norm_of, rational, variables_of
from sosctrl.clock import Clock
from sosctrl.errors import InvalidInput
from sosctrl.problem.values import Interval
from sosctrl.proofs.barriers.barrier import Goal
from sosctrl.proofs.barriers.flow import Flow
from sosctrl.proofs.barriers.invariant_box import InvariantBox
from sosctrl.proofs.inequality import Inequality, inequalities_on
from sosctrl.relaxation import Relaxation
from sosctrl.relaxation.lifting_choices import Lifting
from sosctrl.stability.barriers.local_domains import LocalDomains
from sosctrl.stability.barriers.sampled_runs import SampledRuns
from sosctrl.stability.barriers.staying import BoxSearch, Progress
from sosctrl.stability.barriers.vector_program import COMPONENTS, VectorProgram, all_solved
from sosctrl.stability.rounding import outward

# Shares of the runs' extent.
_PADDING, _IDLE_PADDING = 0.15, 0.5  # at first; a side that shapes no plane may as well be far off
_MET, _ROOM = 0.002, 0.015  # a side is met if runs come this near it, and is otherwise put this far off
_GROWTH = 0.06  # of a side that is met, times the rounds in a row in which it was
_SETTLED = 0.02  # sides that move less gain a claim too little for another round
_ROUNDS = 12
_LAST_ROUNDS = 4  # the barriers of the box and of the claim take about as long as these
_OUTWARD = np.array([-1, 1])


@dataclass(frozen=True, eq=False)
class _Range:
    """Of a state or of a kink's argument: its `ends`, those of the sampled runs, and the widest that it may have."""

    ends: np.ndarray
    hull: np.ndarray
    extent: float
    bounds: Interval
    is_shaping: bool = True
    met: np.ndarray | int = 0  # for each end, the rounds in a row in which runs of the relaxation met it

    def around(self, inner: np.ndarray, padding: np.ndarray | float) -> "_Range":
        return replace(
            self, ends=np.array(outward((inner + padding * self.extent * _OUTWARD).tolist(), self.bounds))
        )

    def after(self, reached: np.ndarray) -> "_Range":
        """For the next round, given how far the runs went in this one."""
        reached = np.where((reached - self.hull) * _OUTWARD > 0, reached, self.hull)
        met = (self.met + 1) * ((self.ends - reached) * _OUTWARD < _MET * self.extent)
        return replace(self.around(reached, np.where(met, met * _GROWTH, _ROOM)), met=met)


@dataclass(frozen=True, eq=False)
class _Argument(Goal):
    """To bound the argument of the kink `state` when it is read, even beyond its range. It only guides the search."""

    def at_goal(self, clock_degree: int) -> list[Inequality]:
        assert self.state is not None and self.bounded is not None
        where = self.flow.kink_ranges.when_read(self.state).without(
            set(range(self.flow.ring.ngens)) - self.variables
        )
        return inequalities_on(self.flow.ring, "goal", [where], offset=-self.bounded, weight=1)


def polyhedral_box(
    runs: SampledRuns, claimed: Sequence[sp.Expr], clock: Clock, progress: Progress
) -> InvariantBox | None:
    """For a claim on some expressions. None if runs of the relaxation reach further with each round."""
    domains = LocalDomains(runs)
    try:
        return None if domains.is_unbounded else _Rounds(domains, claimed).proof(clock, progress)
    except InvalidInput:  # too many terms, or one that has no value in some box
        return None


class _Rounds:
    def __init__(self, domains: LocalDomains, claimed: Sequence[sp.Expr]) -> None:
        self.domains, self.runs, self.claimed, self.states = domains, domains.runs, claimed, domains.names

    def proof(self, clock: Clock, progress: Progress) -> InvariantBox | None:
        ranges = self._first_ranges()
        for round_ in range(1, _ROUNDS + 1):
            progress(f"keeping runs within the bounds: linear programs, round {round_}")
            began, flow = time.monotonic(), self._flow(ranges)
            if flow.objection() or clock.late:
                return None
            moved = ranges | {
                name: ranges[name].after(ends) for name, ends in self._reached(flow, ranges, clock).items()
            }
            is_hurried = round_ == _ROUNDS or clock.left < (_LAST_ROUNDS + 1) * (time.monotonic() - began)
            shifts = max(
                np.abs(moved[name].ends - each.ends).max() / each.extent for name, each in ranges.items()
            )
            is_met = any(
                np.any(moved[name].met * (each.ends != each.bounds)) for name, each in ranges.items()
            )
            if (is_hurried or shifts < _SETTLED) and not is_met:
                search = BoxSearch(flow, self.runs, self.claimed)
                if (
                    (found := search.proof(clock, progress))
                    or search.failed is None
                    or search.failed.state is None
                ):
                    return found
                failed = ranges[name := flow.relaxation.names[search.failed.state]]
                moved = ranges | {name: replace(failed.around(failed.ends, _IDLE_PADDING), is_shaping=False)}
                if (moved[name].ends == failed.ends).all():
                    return None
            elif _is_hopeless(flow, moved):
                return None
            ranges = moved
        return None

    def _first_ranges(self) -> dict[str, _Range]:
        """Those of the states, and of each kink that the claim depends on."""
        domains = self.domains
        sides = zip(domains.names, domains.hull.T, domains.extent.tolist(), domains.bounds.T.tolist())
        ranges = {
            name: _Range(hull, hull, extent, (low, high)).around(hull, _IDLE_PADDING)
            for name, hull, extent, (low, high) in sides
        }
        flow = self._flow(ranges)
        scaled = flow.relaxation
        upstream = flow.upstream(map(flow.polynomial, self.claimed))
        lifting = scaled.lifting_constraints(*(scaled.ring.gens[i] for i in upstream))
        shaping = {scaled.names[i] for i in variables_of(*lifting.polynomials)}
        for name, each in ranges.items():
            ranges[name] = (
                each.around(each.hull, _PADDING) if name in shaping else replace(each, is_shaping=False)
            )
        for index, argument in flow.kink_ranges.arguments.items():
            if index in upstream and len(variables_of(argument)) > 1:  # else the box gives its range
                values = self.runs.values(self._as_written(flow, argument))
                hull = np.array([np.nanmin(values), np.nanmax(values)])
                extent = max(float(np.ptp(hull)), 1e-3 * float(norm_of(argument - argument.coeff(1))))
                ranges[scaled.names[index]] = _Range(hull, hull, extent, (-np.inf, np.inf)).around(
                    hull, _PADDING
                )
        return ranges

    def _as_written(self, flow: Flow, polynomial: Polynomial) -> sp.Expr:
        """In the symbols of the sampled runs."""
        expression, system = flow.relaxation.expression(polynomial), self.runs.premises.system
        return expression.xreplace({symbol: system.symbol(symbol.name) for symbol in expression.free_symbols})

    def _flow(self, ranges: Mapping[str, _Range]) -> Flow:
        kinks = {name: (float(each.ends[0]), float(each.ends[1])) for name, each in ranges.items()}
        box = {name: kinks.pop(name) for name in self.states}
        problem, covering = self.runs.premises.lifted(box, self.claimed, polyhedral=True)
        return Flow(self.runs.premises, Relaxation(problem, Lifting(polyhedral=True), covering, box), kinks)

    def _reached(self, flow: Flow, ranges: Mapping[str, _Range], clock: Clock) -> dict[str, np.ndarray]:
        """How far runs of the relaxation go, unchecked. A state does so only for as long as it is in the box."""
        scaled, goals, units = flow.relaxation, list[Goal](), {}
        for index, name in enumerate(scaled.names):
            if (
                name in ranges
                and ranges[name].is_shaping
                and (name in self.states or index in flow.kink_ranges.arguments)
            ):
                units[name] = middle, radius = ranges[name].ends.mean(), np.ptp(ranges[name].ends) / 2
                if name in self.states:
                    goals += [Goal(flow, bounded=flow.ring.gens[index] * side) for side in (-1, 1)]
                else:
                    z = (flow.kink_ranges.arguments[index] - rational(Fraction(middle))) / rational(
                        Fraction(radius)
                    )
                    goals += [_Argument(flow, bounded=z * side, state=index) for side in (-1, 1)]
        programs = [VectorProgram(goal, COMPONENTS[1], self.runs.decay_rate) for goal in goals]
        offsets = np.reshape(
            [found.offset if found else 1 for found in all_solved(programs, clock.deadline)], (-1, 2)
        )
        return {
            name: middle + radius * _OUTWARD * pair
            for (name, (middle, radius)), pair in zip(units.items(), offsets)
        }


def _is_hopeless(flow: Flow, ranges: Mapping[str, _Range]) -> bool:
    """Whether runs of the relaxation keep meeting a bound that they could cross."""
    faces = {
        (flow.relaxation.names.index(name), side)
        for name, each in ranges.items()
        for side in _OUTWARD[(np.asarray(each.met) > 2) & (each.ends == each.bounds)].tolist()
    }
    return bool(faces and faces & flow.exits().keys())
