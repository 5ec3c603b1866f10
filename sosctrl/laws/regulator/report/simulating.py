"""Simulating a regulator from starts that it was not chosen on, beside two plainer laws."""

from collections.abc import Iterator, Sequence

import numpy as np

from sosctrl.clock import Clock
from sosctrl.laws.regulator.candidates.comparison import Candidate, CandidateComparison
from sosctrl.laws.regulator.candidates.gains import Gains, constant_law, lqr_law, settle
from sosctrl.laws.regulator.candidates.variation import LISTED, ParameterRuns, over_parameters
from sosctrl.laws.regulator.formulas import short_text, terms_of
from sosctrl.laws.regulator.plant import Compiled, Plant, RegulatedRuns
from sosctrl.laws.regulator.report.figures import Baseline, RegulatorReport
from sosctrl.problem.values import Interval, Named

_BATCH = 1024  # runs integrated together; each one's saturations slow all the others
_VARIED = 32  # starts, besides the corners, that are tried with other parameters


def reports(
    comparison: CandidateComparison, chosen: Candidate, samples: int, seed: int, clock: Clock
) -> Iterator[RegulatorReport]:
    """Reports on ever more fresh samples, with the corners."""
    plant = comparison.plant
    fresh, corners = plant.sample(samples, seed + 1), plant.corners()
    varied = over_parameters(plant, chosen.gains, np.hstack([corners, fresh[:, :_VARIED]]))
    plain = {gains: list[RegulatedRuns]() for gains in (constant_law(plant), lqr_law(plant) or chosen.gains)}
    own: list[RegulatedRuns] = []
    for part in np.array_split(fresh, -(-fresh.shape[1] // _BATCH), axis=1):
        if own and clock.late:
            return
        own += filter(None, [settle(plant, chosen.gains, part if own else np.hstack([corners, part]))])
        for gains, batches in plain.items():
            batches += filter(None, [settle(plant, gains, part)])
        baselines = [_baseline(comparison, gains, batches) for gains, batches in plain.items()]
        yield _report(comparison, chosen, own, varied, *baselines)


def _report(
    comparison: CandidateComparison,
    chosen: Candidate,
    batches: Sequence[RegulatedRuns],
    varied: ParameterRuns,
    constant: Baseline,
    lqr: Baseline,
) -> RegulatorReport:
    plant, task = comparison.plant, comparison.task
    starts, converged, costs = _joined(batches)
    corners, every = plant.corners().shape[1], [*batches, *varied.runs]
    mean_cost = (
        comparison.mean_cost(
            starts[:, corners:], costs[corners:], chosen.proof.cost if chosen.proof else None
        )
        if converged[corners:].all()
        else None
    )
    settling_time = max(_settling_time(plant, runs) for runs in batches)
    failed = (starts + plant.rest[: plant.order]).T[~converged][:LISTED]
    attained = _extremes(plant, plant.outputs, every) + np.array([list(task.at.values())]).T
    margins = {text: plant.compiled([r.gts - r.lts for r in parts]) for text, parts in task.relations.items()}
    return RegulatorReport(
        samples=len(costs) - corners,
        converged=int(converged[corners:].sum()),
        corners=corners,
        corners_converged=int(converged[:corners].sum()),
        mean_cost=mean_cost,
        settling_time=settling_time if converged.all() and np.isfinite(settling_time) else None,
        attained=Named(zip(task.at, map(_span, attained))),
        offset=None if varied.offsets is None else Named(zip(task.at, map(_span, varied.offsets))),
        constant=constant,
        riccati=lqr,
        failures=(*(Named(zip(task.problem.states, point.tolist())) for point in failed), *varied.failures),
        worst=Named((text, float(_extremes(plant, margin, every).min())) for text, margin in margins.items()),
    )


def _joined(batches: Sequence[RegulatedRuns]) -> tuple[np.ndarray, ...]:
    """Each run's start, whether it converges, and its cost."""
    return tuple(map(np.hstack, zip(*((runs.states[:, 0], runs.converged, runs.costs) for runs in batches))))


def _extremes(plant: Plant, function: Compiled, batches: Sequence[RegulatedRuns]) -> np.ndarray:
    """For each row of the function, its least and greatest value in each batch."""
    values = [plant.along(function, runs) for runs in batches]
    return np.array([end(part, axis=(1, 2)) for part in values for end in (np.min, np.max)]).T


def _span(values: np.ndarray) -> Interval:
    return float(values.min()), float(values.max())


def _baseline(comparison: CandidateComparison, gains: Gains, batches: Sequence[RegulatedRuns]) -> Baseline:
    """There are no runs if the equilibrium does not attract."""
    task = comparison.task
    formulas = Named((u, short_text(terms_of(task, f))) for u, f in gains.formulas(task).items())
    if not batches:
        return Baseline(formulas, 0, None)
    starts, converged, costs = _joined(batches)
    return Baseline(
        formulas, int(converged.sum()), comparison.mean_cost(starts, costs) if converged.all() else None
    )


def _settling_time(plant: Plant, runs: RegulatedRuns) -> float:
    """When the last run enters the target for the last time, between its samples. Infinite if one ends outside."""
    worst = plant.along(plant.depth_in_target, runs)[0].min(axis=1)
    if not len(outside := np.flatnonzero(worst < 0)):
        return 0.0
    if (last := outside[-1]) == len(worst) - 1:
        return np.inf
    return float(np.interp(0, worst[last : last + 2], runs.times[last : last + 2]))
