"""The units in which the refinement sees a problem. They come from the path, so that wide bounds do no harm."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import trapezoid

from sosctrl.dynamics.judging import Judge, sensitivity
from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.optimisation.plan import Plan

_GUESS_FLOOR = 0.1  # of a variable's natural size: a guess may hardly move what the answer has to
_SHRINK = 1e-3  # the most by which a unit falls in one round
_STILL = 1e-12  # of its last unit; a variable that moves less keeps that unit
_MISMATCH = 30  # in units so much too large, IPOPT's tolerance uses up the judge's


@dataclass(frozen=True, eq=False)
class Scales:
    """Variables are centre + sizes · unknown. The cost and the relations are divided by their own units."""

    centre: np.ndarray
    sizes: np.ndarray
    cost: float
    target: np.ndarray
    constraints: np.ndarray

    @classmethod
    def of_guess(cls, plan: Plan) -> "Scales":
        model = plan.model
        natural = model.natural_sizes(np.abs(plan.z).max(axis=(1, 2)))
        moves = model.sizes(plan.z).max(axis=1)
        return cls._with_sizes(
            plan, np.maximum(moves, np.where(moves > 1e-6 * natural, _GUESS_FLOOR, 1) * natural)
        )

    @classmethod
    def of_bounds(cls, plan: Plan) -> "Scales":
        return cls._with_sizes(plan, (plan.model.high - plan.model.low) / 2)

    def following(self, plan: Plan) -> "Scales":
        """The units of a path that was found in these."""
        moves = plan.model.sizes(plan.z).max(axis=1)
        still = moves <= _STILL * self.sizes
        return self._with_sizes(plan, np.where(still, self.sizes, np.maximum(moves, _SHRINK * self.sizes)))

    def too_coarse_for(self, other: "Scales") -> bool:
        """Whether an answer in these units may be visibly worse than one in the other's."""
        mine, theirs = (
            np.array([scales.cost, *scales.target, *scales.constraints]) for scales in (self, other)
        )
        return bool((mine > _MISMATCH * theirs).any())

    @classmethod
    def _with_sizes(cls, plan: Plan, sizes: np.ndarray) -> "Scales":
        model, z, sizes = plan.model, plan.z, sizes.copy()
        sizes[TIME], sizes[model.parameters] = plan.duration, (model.high - model.low)[model.parameters]
        centre = z[:, 0, 0].copy()
        centre[TIME], centre[model.inputs] = 0, 0
        target = _units(model.target, z[:, -1], sizes)
        return cls(
            centre,
            sizes,
            _cost_unit(model, z[:, :, 0], sizes),
            target,
            _path_units(model.constraints, z, sizes),
        )


def _units(judge: Judge, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The error scale at these points; where a relation is flat or far from being met, its violation."""
    units = np.maximum(judge.error_scales(z, sizes[:, None]), judge.violations(z)).max(axis=1)
    return np.where(np.isfinite(units) & (units > 0), units, 1.0)


def _path_units(judge: Judge, z: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each relation's unit where the path comes nearest to breaking it."""
    points = z.reshape(len(z), -1)
    nearest = points[:, judge.violations(points).argmax(axis=1)]
    return np.array([_units(judge, nearest[:, [row]], sizes)[row] for row in range(len(judge))])


def _cost_unit(model: Model, z: np.ndarray, sizes: np.ndarray) -> float:
    """The part of the cost that the path can change."""
    moving = range(len(z))

    def running(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(model.rates_at(points)[-1])

    spent = running(z)
    spent = trapezoid(np.abs(spent - spent.min() * model.fixed_time), z[TIME])
    at_end = sensitivity(model.terminal_cost, z[:, -1:], sizes, moving)[0]
    possible = trapezoid(sensitivity(running, z, sizes, moving), z[TIME])
    unit = at_end + (max(spent, 1e-4 * possible) if spent > 1e-6 * possible else possible)
    return float(unit) if 0 < unit < np.inf else 1.0
