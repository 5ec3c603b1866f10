"""The user's own equations about the equilibrium, integrated from many starts at once and without a horizon."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from scipy.integrate import odeint
from scipy.stats import qmc

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.sampling import corners
from sosctrl.proofs.regulator.specification import Specification

Feedback = Callable[[np.ndarray], np.ndarray]  # from the states' deviations to the inputs', before clipping
_TIMES = 160
_TOLERANCE = 1e-6
_MAX_STEPS = 4_000  # between two of those times
_SETTLED = 2e-3  # of the distance of the farthest start
_OUTSIDE = 1e-5  # of a half-range: less is put down to the integrator
_ON_AN_EQUALITY = 1e-3  # of a half-range, as for a law that reaches a target
_STEP = 1e-6  # of a half-range, for differences


@dataclass(frozen=True, eq=False)
class RegulatedRuns:
    """Deviations from the equilibrium by state or input, time and run, with what each run comes to.

    `excess` is the mean square of a run's distance outside the bounds and constraints.
    """

    times: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    costs: np.ndarray
    excess: np.ndarray
    inside: np.ndarray
    settled: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        """For each run, whether it comes to the equilibrium within the bounds."""
        return self.inside & self.settled

    @property
    def steps(self) -> np.ndarray:
        """The weight of each time in an integral."""
        return np.gradient(self.times)


class Plant:
    """Rates, costs and limits. Arrays have one state or input on each row, and one run in each column."""

    def __init__(self, task: Specification) -> None:
        problem, self.task = task.problem, task
        self.order = len(problem.states)
        boxes = {**problem.bounds, **problem.inputs}
        self.rest = np.array([[float(task.equilibrium[name])] for name in boxes])
        self.low, self.high = np.array(list(boxes.values())).T[:, :, None] - self.rest
        self.half_ranges = (self.high - self.low) / 2
        self.weights = np.array([task.weights.get(name, 0.0) for name in boxes])
        self.region = np.array(list(task.region.values())) - self.rest[: self.order]
        self.reach = float(np.abs(self.region / self.half_ranges[: self.order]).max())
        self.nominal = np.array([[problem.parameters[name].value] for name in problem.uncertain]).reshape(
            -1, 1
        )
        self._rates = self.compiled(list(problem.dynamics.values()))
        self._constraints = self.compiled([relation.gts - relation.lts for relation in problem.constraints])
        spread = self._constraints(self.spread(64, self.low, self.high), self.nominal)
        self._constraint_sizes = np.abs(spread).max(axis=1, keepdims=True) + 1e-300

    def compiled(self, expressions: Sequence[sp.Expr]) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """A function of the deviations of states and inputs, and of the uncertain parameters."""
        function = model_of(self.task.problem).compile(expressions)

        def evaluate(deviations: np.ndarray, parameters: np.ndarray) -> np.ndarray:
            point = deviations + self.rest
            return stacked(function(0.0, *point[: self.order], *parameters, *point[self.order :]), point[0])

        return evaluate

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """∂rate/∂variable at each point, by rate, variable and point. The differences stay within the bounds."""
        columns = []
        for index, step in enumerate(np.diag(_STEP * self.half_ranges[:, 0])):
            after, before = ((points + sign * step[:, None]).clip(self.low, self.high) for sign in (1, -1))
            change = self._rates(after, self.nominal) - self._rates(before, self.nominal)
            columns.append(change / (after - before)[index])
        return np.stack(columns, axis=1)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of d' = A d + B e."""
        slopes = self.slopes(np.zeros_like(self.rest))[:, :, 0]
        return slopes[:, : self.order], slopes[:, self.order :]

    @property
    def is_affine(self) -> bool:
        """Whether the rates are affine in the inputs, at some points all over the box."""
        points = self.spread(16, self.low, self.high)
        others = np.vstack([points[: self.order], points[self.order :, ::-1]])
        one, other, between = (
            self._rates(at, self.nominal) for at in (points, others, 0.3 * points + 0.7 * others)
        )
        bend = np.abs(0.3 * one + 0.7 * other - between)
        return bool((bend <= 1e-9 * np.abs(one).max(axis=1, keepdims=True)).all())

    def spread(self, count: int, low: np.ndarray, high: np.ndarray, seed: int = 0) -> np.ndarray:
        """Evenly spread points of a box."""
        return low + (high - low) * qmc.Halton(len(low), seed=seed).random(count).T

    def sample(self, count: int, seed: int) -> np.ndarray:
        """Starts that stand for the region. One start, or the points that stand for a cut region, come as they are."""
        if points := self.task.starts.points:
            return np.array([list(point.values()) for point in points[:count]]).T - self.rest[: self.order]
        return self.spread(count, self.region[:, :1], self.region[:, 1:], seed)

    def corners(self) -> np.ndarray:
        """The corners of the region, unless the constraints cut it."""
        return (
            np.zeros((self.order, 0))
            if self.task.starts.points
            else corners(self.region[:, 0], self.region[:, 1], 64).T
        )

    def depth_in_target(self, points: np.ndarray) -> np.ndarray:
        """At least 0 exactly in the target. It is -1 everywhere if the problem has no target that stays put."""
        problem = self.task.problem
        if not problem.target or any(
            problem.symbols["t"] in relation.free_symbols for relation in problem.target
        ):
            return np.full(points.shape[1], -1.0)
        sides = self.compiled([relation.lhs - relation.rhs for relation in problem.target])
        sizes = np.ptp(sides(self.spread(256, self.low, self.high), self.nominal), axis=1) / 2 + 1e-300
        depths = [
            {">=": value, "<=": -value}.get(relation.rel_op, _ON_AN_EQUALITY - abs(value))
            for relation, value in zip(problem.target, sides(points, self.nominal) / sizes[:, None])
        ]
        return np.min(depths, axis=0)

    def closed(self, feedback: Feedback, states: np.ndarray) -> np.ndarray:
        """The states over the clipped inputs. States are clipped too: beyond the bounds, rates may be undefined."""
        held = states.clip(self.low[: self.order], self.high[: self.order])
        return np.vstack([held, feedback(held).clip(self.low[self.order :], self.high[self.order :])])

    def rates(self, feedback: Feedback, states: np.ndarray) -> np.ndarray:
        """Those of the closed loop."""
        return self._rates(self.closed(feedback, states), self.nominal)

    def run(
        self,
        feedback: Feedback,
        starts: np.ndarray,
        duration: float,
        *,
        parameters: np.ndarray | None = None,
        inset: float = 0.0,
    ) -> RegulatedRuns:
        """Integrate every start for the duration. With `inset`, the excess counts from that share within the bounds."""
        order, count = self.order, starts.shape[1]
        values = self.nominal if parameters is None else parameters
        half = self.half_ranges[:order]
        low = np.minimum(self.low[:order] + inset * half, np.minimum(self.region[:, :1], 0))
        high = np.maximum(self.high[:order] - inset * half, np.maximum(self.region[:, 1:], 0))
        size = np.vstack([half * self.reach, [[self.weights @ self.half_ranges[:, 0] ** 2], [1.0]]])
        size[order] *= self.reach**2 * duration / _TIMES

        def outside(states: np.ndarray, point: np.ndarray, values: np.ndarray) -> np.ndarray:
            beyond = np.maximum(low - states, states - high) / half
            return np.vstack([beyond, -self._constraints(point, values) / self._constraint_sizes]).clip(0)

        def derivative(flat: np.ndarray, _: float) -> np.ndarray:
            states = flat.reshape(count, -1).T[:order] * size[:order]
            point = self.closed(feedback, states)
            excess = (outside(states, point, values) ** 2).sum(axis=0) / duration
            return (np.vstack([self._rates(point, values), self.weights @ point**2, excess]) / size).T.ravel()

        # The times crowd at the start, where the states move most.
        times = duration * np.linspace(0, 1, _TIMES) ** 2.5
        first = (np.vstack([starts, np.zeros((2, count))]) / size).T.ravel()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            band = {"ml": order + 1, "mu": order + 1}
            flat, report = odeint(
                derivative,
                first,
                times,
                rtol=_TOLERANCE,
                atol=_TOLERANCE,
                mxstep=_MAX_STEPS,
                full_output=True,
                **band,
            )
        failed = report["message"] != "Integration successful." or not np.isfinite(flat).all()
        path = (np.tile(first, (_TIMES, 1)) if failed else flat).reshape(_TIMES, count, -1).transpose(2, 0, 1)
        path = path * size[:, :, None]
        states = path[:order].reshape(order, -1)
        point = self.closed(feedback, states)
        worst = outside(states, point, np.tile(values, _TIMES) if values.shape[1] > 1 else values).max(axis=0)
        return RegulatedRuns(
            times,
            path[:order],
            point[order:].reshape(-1, _TIMES, count),
            np.full(count, np.inf) if failed else path[order, -1],
            path[order + 1, -1],
            worst.reshape(_TIMES, count).max(axis=0) <= _OUTSIDE,
            np.abs(path[:order, -1] / size[:order]).max(axis=0) <= _SETTLED,
        )
