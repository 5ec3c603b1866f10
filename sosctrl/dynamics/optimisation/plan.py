"""A rough path for the refinement to start from, and the meshes that it is laid on."""

from dataclasses import dataclass

import numpy as np

from sosctrl.dynamics.model import TIME, Model
from sosctrl.dynamics.simulation.open_loop import SAMPLES, Response, Signal

INTERVALS = 50  # enough for a smooth input to cost far less than the usual gap above the optimum
EVEN_MESH = np.linspace(0, 1, INTERVALS + 1)
_STIFF = 3.0  # time constants in one even interval, beyond which the ends get shorter ones
_FIRST_STEP, _GROWTH = 0.25, 0.25  # in time constants; and of the steps, from each end


@dataclass(frozen=True, eq=False)
class Plan:
    """`z` is indexed by variable, knot and scenario. The scenarios share their times and inputs."""

    model: Model
    z: np.ndarray

    @classmethod
    def of(cls, response: Response) -> "Plan":
        """An integrated signal, as a guess."""
        return cls.within_bounds(response.model, response.z[:, ::SAMPLES])

    @classmethod
    def within_bounds(cls, model: Model, z: np.ndarray) -> "Plan":
        """A guess from samples that may have left the bounds, or failed."""
        z = np.where(np.isfinite(z), z, np.nan_to_num(z[:, :1]))
        return cls(model, z.clip(model.low[:, None, None], model.high[:, None, None]))

    @property
    def signal(self) -> Signal:
        return Signal(self.z[TIME, :, 0], self.z[self.model.inputs, :, 0].T)

    @property
    def duration(self) -> float:
        return float(self.z[TIME, -1, 0])

    def on(self, mesh: np.ndarray) -> "Plan":
        """The same plan at other shares of its duration. The one nearest to where a stay begins is moved there."""
        times, stay_from = mesh * self.duration, self.model.stay_from
        if stay_from is not None:
            times[1 + np.abs(times[1:-1] - stay_from).argmin()] = stay_from
        return Plan(self.model, sampled_at(self.z, times))

    def leaving_from(self, start: np.ndarray) -> "Plan":
        """The plan, bent so that it leaves from another start."""
        z, states = self.z.copy(), self.model.states
        z[states] += np.outer(start - z[states, 0, 0], np.linspace(1, 0, z.shape[1]))[:, :, None]
        z[states, 0] = start[:, None]
        return Plan.within_bounds(self.model, z)


def sampled_at(z: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A path that is indexed by variable, sample and scenario, on straight lines between its samples."""
    return np.apply_along_axis(lambda values: np.interp(times, z[TIME, :, 0], values), 1, z)


def first_mesh(plan: Plan) -> np.ndarray:
    """An even mesh; or, over many time constants, one whose steps grow from both ends, where the transients are."""
    constants = _fastest_rate(plan) * plan.duration
    if not _STIFF * INTERVALS < constants < np.inf:
        return EVEN_MESH
    half = np.append(0, np.geomspace(0.01 / constants, 0.5, 400))
    steps = np.minimum(_FIRST_STEP / constants + _GROWTH * half[1:], 1 / INTERVALS)
    counts = np.append(0, np.cumsum(np.diff(half) / steps))
    first_half = np.interp(np.linspace(0, counts[-1], INTERVALS + 1), counts, half)
    return np.concatenate([first_half, 1 - first_half[-2::-1]])


def _fastest_rate(plan: Plan) -> float:
    """The largest eigenvalue of the Jacobian along the plan, in size."""
    model, z = plan.model, plan.z[:, :: max(1, plan.z.shape[1] // 5), 0]
    sizes = model.natural_sizes(np.abs(z).max(axis=1))[:, None]
    jacobians = model.jacobian(z, sizes)[:, model.states].transpose(2, 0, 1)
    return float(np.abs(np.linalg.eigvals(jacobians)).max())


def adapted_mesh(plan: Plan, intervals: int) -> np.ndarray:
    """A mesh with half of its points spread as the plan's are, and half where the inputs and states bend."""
    z = plan.z[:, :, 0]
    shares = z[TIME] / plan.duration
    widths = np.maximum(np.diff(shares), 1e-12)
    slopes = np.diff(z, axis=1) / widths / (plan.model.sizes(z)[:, None] + 1e-300)
    turns = np.abs(np.diff(slopes, axis=1)).sum(axis=0)
    bends = np.sqrt(np.convolve(np.pad(turns, 1, mode="edge"), [1, 1], "valid") * widths)
    mass = np.append(0, np.cumsum(1 / len(widths) + bends / (bends.sum() + 1e-9)))
    return np.interp(np.linspace(0, mass[-1], intervals + 1), mass, shares)
