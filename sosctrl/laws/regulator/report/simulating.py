"""Simulating a regulator from starts that it was not chosen on, beside two plainer laws."""

import numpy as np

from sosctrl.laws.regulator.candidates.comparison import CandidateComparison
from sosctrl.laws.regulator.candidates.gains import Gains, constant_law, riccati_law, settle
from sosctrl.laws.regulator.candidates.variation import LISTED, over_parameters
from sosctrl.laws.regulator.formulas import short_text, terms_of
from sosctrl.laws.regulator.plant import Plant, RegulatedRuns
from sosctrl.laws.regulator.report.figures import Baseline, RegulatorReport
from sosctrl.laws.regulator.search import Choice
from sosctrl.problem.values import Interval, Named

_BATCH = 256  # runs integrated together; each one's saturations slow all the others


def judge(comparison: CandidateComparison, choice: Choice, samples: int, seed: int) -> RegulatorReport:
    """Run the law from fresh samples and the corners, and the two plainer laws from the samples."""
    plant, states, gains = comparison.plant, comparison.task.problem.states, choice.candidate.gains
    upper = choice.proof.cost if choice.proof else None
    fresh = plant.sample(samples, seed + 1)
    starts, count = np.hstack([fresh, plant.corners()]), fresh.shape[1]
    batches = _batches(plant, gains, starts)
    converged, costs = (
        np.concatenate([getattr(runs, key) for runs in batches]) for key in ("converged", "costs")
    )
    times = [_settling_time(plant, runs) for runs in batches]
    varied = over_parameters(plant, gains, starts[:, np.r_[: min(count, 32), count : len(costs)]])
    rests = varied.rests
    failed = (starts + plant.rest[: plant.order]).T[~converged][:LISTED]
    rows = {name: states.index(name) for name in comparison.task.at}
    ends = [(runs.states.min(axis=(1, 2)), runs.states.max(axis=(1, 2))) for runs in (*batches, *varied.runs)]
    # A run that leaves the bounds is not followed truly beyond them.
    extremes = (
        np.vstack(ends).clip(plant.low[: plant.order].T, plant.high[: plant.order].T)
        + plant.rest[: plant.order].T
    )
    return RegulatorReport(
        samples=count,
        converged=int(converged[:count].sum()),
        corners=len(costs) - count,
        corners_converged=int(converged[count:].sum()),
        mean_cost=comparison.mean_cost(fresh, costs[:count], upper) if converged[:count].all() else None,
        settling_time=max(times) if converged.all() and np.isfinite(times).all() else None,
        attained=Named((x, _span(extremes[:, row])) for x, row in rows.items()),
        offset=None if rests is None else Named((x, _span(rests[row])) for x, row in rows.items()),
        constant=_baseline(comparison, constant_law(plant), fresh),
        riccati=_baseline(comparison, riccati_law(plant) or gains, fresh),
        failures=(*(Named(zip(states, point.tolist())) for point in failed), *varied.failures),
    )


def _span(values: np.ndarray) -> Interval:
    return float(values.min()), float(values.max())


def _batches(plant: Plant, gains: Gains, starts: np.ndarray) -> list[RegulatedRuns]:
    """The runs, a few hundred at a time; none if the equilibrium does not attract."""
    parts = np.array_split(starts, -(-starts.shape[1] // _BATCH), axis=1)
    return [runs for part in parts if (runs := settle(plant, gains, part))]


def _baseline(comparison: CandidateComparison, gains: Gains, starts: np.ndarray) -> Baseline:
    task, batches = comparison.task, _batches(comparison.plant, gains, starts)
    formulas = gains.law(task, task.nominal).exact
    converged = sum(int(runs.converged.sum()) for runs in batches)
    cost = (
        comparison.mean_cost(starts, np.concatenate([runs.costs for runs in batches]))
        if converged == starts.shape[1]
        else None
    )
    return Baseline(Named((u, short_text(terms_of(task, f))) for u, f in formulas.items()), converged, cost)


def _settling_time(plant: Plant, runs: RegulatedRuns) -> float:
    """When the last run enters the target for the last time, between its samples. Infinite if one ends outside."""
    points = np.vstack([runs.states, runs.inputs])
    worst = plant.depth_in_target(points.reshape(len(points), -1)).reshape(points.shape[1:]).min(axis=1)
    if not len(outside := np.flatnonzero(worst < 0)):
        return 0.0
    if (last := outside[-1]) == len(worst) - 1:
        return np.inf
    return float(np.interp(0, worst[last : last + 2], runs.times[last : last + 2]))
