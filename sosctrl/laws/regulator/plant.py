"""The user's own equations about the equilibrium, integrated from many starts at once and without a horizon."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.sampling import corners, halton
from sosctrl.dynamics.simulation.closed_loop import ARRIVAL_TOLERANCE
from sosctrl.dynamics.simulation.integrating import Scaling
from sosctrl.dynamics.simulation.settling import OUTSIDE
from sosctrl.proofs.regulator.specification import Specification

Feedback = Callable[[np.ndarray], np.ndarray]  # from the states' deviations to the inputs', before clipping
Compiled = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of deviations and of the uncertain parameters
_TIMES = 160  # samples of a run: enough to show its extremes to about four digits
_TOLERANCE = 1e-6  # of the integration, which leaves costs a hundred times finer than any gap
_SETTLED = 2e-3  # of the distance of the farthest start
_STEP = 1e-6  # of a half-range, for differences


@dataclass(frozen=True, eq=False)
class RegulatedRuns:
    """Deviations from the equilibrium by state or input, time and run, with what each run comes to.

    `excess` is the mean square of a run's distance outside the bounds and constraints, if an inset was given.
    """

    times: np.ndarray
    states: np.ndarray
    inputs: np.ndarray
    parameters: np.ndarray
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
        self.nominal = model_of(problem).nominal[:, None]
        self.outputs = self.compiled([task.deviation(name) for name in task.at])
        self._output_weights = np.array([task.weights.get(y, 0.0) * (y not in boxes) for y in task.at])
        self._rates = self.compiled(list(problem.dynamics.values()))
        self._constraints = self.compiled([relation.gts - relation.lts for relation in task.bare.constraints])

    def compiled(self, expressions: Sequence[sp.Expr]) -> Compiled:
        """The expressions as the rows of one function."""
        function = model_of(self.task.problem).compile(expressions)

        def evaluate(deviations: np.ndarray, parameters: np.ndarray) -> np.ndarray:
            point = deviations + self.rest
            return stacked(function(0.0, *point[: self.order], *parameters, *point[self.order :]), point[0])

        return evaluate

    def along(self, function: Compiled, runs: RegulatedRuns) -> np.ndarray:
        """Its values by row, time and run. A run that leaves the bounds is not followed beyond them."""
        points = np.vstack([runs.states, runs.inputs])
        held = points.reshape(len(points), -1).clip(self.low, self.high)
        return function(held, np.tile(runs.parameters, _TIMES)).reshape(-1, *points.shape[1:])

    def slopes(self, points: np.ndarray, function: Compiled | None = None) -> np.ndarray:
        """∂rate/∂variable at each point, by rate, variable and point. The differences stay within the bounds."""
        function, columns = function or self._rates, []
        for index, step in enumerate(np.diag(_STEP * self.half_ranges[:, 0])):
            after, before = ((points + sign * step[:, None]).clip(self.low, self.high) for sign in (1, -1))
            change = function(after, self.nominal) - function(before, self.nominal)
            columns.append(change / (after - before)[index])
        return np.stack(columns, axis=1)

    @cached_property
    def linearisation(self) -> tuple[np.ndarray, np.ndarray]:
        """A and B of d' = A d + B e."""
        slopes = self.slopes(np.zeros_like(self.rest))[:, :, 0]
        return slopes[:, : self.order], slopes[:, self.order :]

    @cached_property
    def output_slopes(self) -> np.ndarray:
        """C of y - y* = C d, for the quantities of the set point."""
        return self.slopes(np.zeros_like(self.rest), self.outputs)[:, : self.order, 0]

    @cached_property
    def state_weights(self) -> np.ndarray:
        """Q of the cost dᵀQ d near the equilibrium."""
        slopes = self.output_slopes
        return np.diag(self.weights[: self.order]) + slopes.T * self._output_weights @ slopes

    def spread(self, count: int, low: np.ndarray, high: np.ndarray, seed: int = 0) -> np.ndarray:
        """Evenly spread points of a box."""
        return low + (high - low) * halton(count, len(low), seed).T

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

    @cached_property
    def depth_in_target(self) -> Compiled:
        """One row, at least 0 exactly in the target. It is -1 if the problem has no target that stays put."""
        target, time = self.task.problem.target, self.task.problem.symbols["t"]
        if not target or any(relation.has(time) for relation in target):
            return self.compiled([sp.Integer(-1)])
        sides = self.compiled([relation.lhs - relation.rhs for relation in target])
        sizes = np.ptp(sides(self.spread(256, self.low, self.high), self.nominal), axis=1) / 2 + 1e-300

        def depth(points: np.ndarray, parameters: np.ndarray) -> np.ndarray:
            depths = [
                {">=": value, "<=": -value}.get(relation.rel_op, ARRIVAL_TOLERANCE - abs(value))
                for relation, value in zip(target, sides(points, parameters) / sizes[:, None])
            ]
            return np.min(depths, axis=0, keepdims=True)

        return depth

    def closed(self, feedback: Feedback, states: np.ndarray) -> np.ndarray:
        """The states over the clipped inputs. States are clipped too: beyond the bounds, rates may be undefined."""
        order = self.order
        held = np.minimum(np.maximum(states, self.low[:order]), self.high[:order])
        inputs = np.minimum(np.maximum(feedback(held), self.low[order:]), self.high[order:])
        return np.concatenate([held, inputs])

    def rates(self, feedback: Feedback, states: np.ndarray) -> np.ndarray:
        """Those of the closed loop."""
        return self._rates(self.closed(feedback, states), self.nominal)

    def margins(self, states: np.ndarray, points: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The room to each lower bound, each upper bound and each constraint, as a share of its range."""
        low, high = self.low[: self.order], self.high[: self.order]
        constraints = self._constraints(points, parameters) / self._constraint_sizes
        return np.concatenate([(states - low) / (high - low), (high - states) / (high - low), constraints])

    @cached_property
    def _constraint_sizes(self) -> np.ndarray:
        values = self._constraints(self.spread(64, self.low, self.high), self.nominal)
        return np.abs(values).max(axis=1, keepdims=True) + 1e-300

    def run(
        self,
        feedback: Feedback,
        starts: np.ndarray,
        duration: float,
        *,
        parameters: np.ndarray | None = None,
        inset: float = 0.0,
    ) -> RegulatedRuns:
        """Integrate every start for the duration. The excess counts from `inset` of a range within each limit."""
        order, count = self.order, starts.shape[1]
        values = self.nominal if parameters is None else parameters
        half, width = self.half_ranges[:, 0], order + 1 + bool(inset)
        # No more room is asked for than the starts have, or than a quarter of what the equilibrium has.
        first = np.hstack([starts, np.zeros((order, 1))])
        rooms = self.margins(first, np.pad(first, ((0, len(half) - order), (0, 0))), self.nominal)
        wanted = np.minimum(rooms.min(axis=1), rooms[:, -1] / 4).clip(0, inset)[:, None]
        weighs_outputs = self._output_weights.any()

        def rates(flat: np.ndarray, _: float) -> np.ndarray:
            # The copy has each state's values side by side, which makes all that follows quicker.
            states, result = flat.reshape(count, width).T[:order].copy(), np.empty((count, width))
            points = self.closed(feedback, states)
            result[:, :order] = self._rates(points, values).T
            result[:, order] = self.weights @ (points * points)
            if weighs_outputs:
                result[:, order] += self._output_weights @ self.outputs(points, values) ** 2
            if inset:
                beyond = np.maximum(wanted - self.margins(states, points, values), 0)
                result[:, -1] = (beyond * beyond).sum(axis=0) / duration
            return result.ravel()

        # A state that rests at a bound must be followed more finely than the tolerance for leaving it.
        room = np.minimum(-self.low, self.high)[:order, 0]
        sizes = np.minimum(half[:order] * self.reach, room + OUTSIDE / _TOLERANCE / 10 * half[:order])
        cost_rate = (
            self.state_weights.diagonal() @ half[:order] ** 2 + self.weights[order:] @ half[order:] ** 2
        )
        sizes = np.array([*sizes, cost_rate * self.reach**2 * duration / _TIMES, 1.0])[:width]
        start = np.vstack([starts, np.zeros((width - order, count))]).T
        # The integrator's absolute tolerance is a hundredth of its relative one.
        scaling = Scaling(np.zeros_like(start), np.tile(100 * sizes, (count, 1)), self.low, self.high)
        # The times crowd at the start, where the states move most.
        times = duration * np.linspace(0, 1, _TIMES) ** 2.5
        path = scaling.integrate(rates, start, times, _TOLERANCE)
        failed = not np.isfinite(path).all()
        path = (np.tile(start, (_TIMES, 1, 1)) if failed else path).transpose(2, 0, 1).copy()
        states, by_run = path[:order].reshape(order, -1), np.broadcast_to(values, (len(values), count))
        points = self.closed(feedback, states)
        margins = self.margins(states, points, np.tile(by_run, _TIMES))
        return RegulatedRuns(
            times,
            path[:order],
            points[order:].reshape(-1, _TIMES, count),
            by_run,
            np.full(count, np.inf) if failed else path[order, -1],
            path[-1, -1] * bool(inset),
            margins.reshape(-1, count).min(axis=0) >= -OUTSIDE,
            np.abs(path[:order, -1] / half[:order, None]).max(axis=0) <= _SETTLED * self.reach,
        )
