"""The laws of one degree that are worth a proof, the most promising first."""

import time
from collections.abc import Iterator
from dataclasses import replace
from math import comb

from sosctrl.laws.regulation.bench import Bench, Trial
from sosctrl.laws.regulation.bounding import SMALL, supersolution
from sosctrl.laws.regulation.domains import domains
from sosctrl.laws.regulation.gains import constant_law, riccati_law
from sosctrl.laws.regulation.improvement import improved
from sosctrl.laws.regulation.tuning import stabilising, tuned

_CAUTIONS = (10.0, 0.1, 100.0, 0.01)  # other prices of the inputs, for when the Riccati law fails
_ROUNDS = 4  # of policy iteration
_WORTHWHILE = 1 / 20  # of the gap: a smaller saving is no reason to prefer a law
_MAX_RESCUE = 2  # the highest degree that is tuned from a law under which some runs fail
_TUNING_SHARE = 1 / 3  # of the time that is left; a tuned law is of no use without time to prove it
_MAX_TUNED = 60  # coefficients; each adds one run for every start to a step of tuning


def first_trial(bench: Bench, riccati: Trial) -> Trial:
    """A linear law in all the states under which every run converges, or else the one that comes nearest."""
    trials = [riccati]
    for gains in [*(riccati_law(bench.plant, caution) for caution in _CAUTIONS), constant_law(bench.plant)]:
        if trials[-1].works:
            return trials[-1]
        if trial := bench.trial(gains):
            trials.append(trial)
    nearest = max(trials, key=lambda trial: trial.runs.converged.sum())
    if nearest.works:
        return nearest
    return _tuned(bench, nearest, 1, bench.task.problem.states) or nearest


def first_with_sensors(bench: Bench, guide: Trial) -> Trial | None:
    """A linear law in the task's sensors that attracts runs near the equilibrium."""
    return bench.trial(stabilising(bench.plant, _positions(bench, bench.task.using), guide.gains))


def candidates(bench: Bench, incumbent: Trial, degree: int) -> Iterator[Trial]:
    """Gradient laws if every state may be read; then a tuned law, which is computed only if it is asked for."""
    task, best = bench.task, incumbent
    if task.using == task.problem.states and incumbent.works:
        found = [incumbent, *_gradient_laws(bench, incumbent, degree)]
        # Of two laws that cost nearly the same, the earlier is the plainer.
        prices = [bench.cost(trial) * (1 + _WORTHWHILE * bench.gap) ** k for k, trial in enumerate(found)]
        ranked = [trial for _, trial in sorted(zip(prices, found), key=lambda pair: pair[0])]
        best = ranked[0]
        yield from sorted(ranked, key=lambda trial: not _suffices_everywhere(bench, trial))
    if (best.works or degree <= _MAX_RESCUE) and (trial := _tuned(bench, best, degree, task.using)):
        yield trial


def gentler(bench: Bench, trial: Trial) -> Iterator[Trial]:
    """The law with less gain, down to none: dearer, but easier to prove."""
    for share in (0.5, 0.2):
        gains = replace(
            trial.gains, method="tuned", coefficients=share * trial.gains.coefficients, value=None
        )
        if found := bench.trial(gains.rounded(bench.plant)):
            yield found
    if found := bench.trial(constant_law(bench.plant)):
        yield found


def policy_iteration(bench: Bench, first: Trial, degree: int) -> Trial | None:
    """Bound a law's cost by a supersolution w, take the gradient law of w, and repeat."""
    task, current = bench.task, first
    for _ in range(_ROUNDS):
        domain = next(domains(bench.plant, current), None)
        if domain is None or bench.gap_of(bench.cost(current)) < 4 * _WORTHWHILE * bench.gap:
            break
        value = supersolution(bench, current, current.gains.law(task, task.within(domain)), SMALL / 2)
        if value is None:
            break
        better = bench.trial(improved(bench.plant, value.function, current.runs, degree, "policy iteration"))
        if not better or not bench.cost(better) < bench.cost(current) * (1 - _WORTHWHILE * bench.gap):
            break
        current = better
    return None if current is first else current


def _gradient_laws(bench: Bench, incumbent: Trial, degree: int) -> list[Trial]:
    found = [policy_iteration(bench, incumbent, degree)]
    if bench.lower:
        found.append(
            bench.trial(improved(bench.plant, bench.lower.function, incumbent.runs, degree, "subsolution"))
        )
    return [trial for trial in found if trial and trial.works]


def _suffices_everywhere(bench: Bench, trial: Trial) -> bool:
    """Whether it may come within the gap with a proof on the whole box."""
    cheap = bench.gap_of(bench.cost(trial)) < 0.8 * bench.gap
    return cheap and next(domains(bench.plant, trial), None) == bench.task.problem.bounds


def _tuned(bench: Bench, first: Trial, degree: int, sensors: tuple[str, ...]) -> Trial | None:
    if bench.late or (comb(len(sensors) + degree, degree) - 1) * len(bench.task.problem.inputs) > _MAX_TUNED:
        return None
    bench.say(f"tuning a law of degree {degree}")
    positions = _positions(bench, sensors)
    now = time.monotonic()
    deadline = now + _TUNING_SHARE * (bench.deadline - now)
    return bench.trial(
        tuned(bench.plant, first.gains, positions, degree, bench.starts, bench.shares, deadline)
    )


def _positions(bench: Bench, names: tuple[str, ...]) -> list[int]:
    return [bench.task.problem.states.index(name) for name in names]
