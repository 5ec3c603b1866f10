"""Tuning, in turn with the search for the worst run, until that search finds the margins that are asked for."""

import time
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sosctrl.clock import Clock
from sosctrl.dynamics.loop_model import unclipped
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.regulator.output_feedback.setting import Setting
from sosctrl.laws.regulator.output_feedback.tuning import BadRun, Tuner
from sosctrl.problem.feedback.form import LawForm
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.proofs.barriers.safety import Requirement
from sosctrl.stability.barriers.sampled_runs import SampledRuns, WorstRun

_ROUNDS = 24
_HURRY = 8  # rounds that the time must still allow, since the last search takes as long as several
_FIRST_STEPS, _STEPS = 30, 12  # of SLSQP: from the seed, and in each later round
_REMEMBERED = 6  # bad runs; older ones belong to laws that tuning has left behind
_SPARE = (
    0.01  # of a margin's scale: asked for beyond what is needed, since the next worst run is a little worse
)
_ROOM = (
    0.25  # likewise at a bound. The search stops where a run leaves, so it does not say how far runs would go
)
_AFTER = 2.0  # time scales for which a bad run goes on past its worst, since another law may be worst later
_UNMET = 3  # rounds in a row in which no gains were found that keep even the known bad runs safe
# How far a round may move each scaled gain: with no limits, at first, and at least.
_FREE, _TRUST, _LEAST_TRUST = 4.0, 1.5, 0.25
_SHRINK = 0.7
# Shares of the way from an input's bound to its rest. A formula that keeps so clear of the bound is seldom saturated by
# a sensor's error. The search finds less than the tuner, since it sees the memory as it was before the sample.
_CLEARANCE, _LEAST_CLEARANCE = 0.45, 0.1


@dataclass(frozen=True, eq=False)
class TunedLaw:
    """A law, its cost on the training runs, and for each requirement the worst run that was found."""

    form: LawForm
    cost: float
    runs: SampledRuns
    worst: Mapping[str, WorstRun]

    @property
    def law(self) -> FeedbackLaw:
        """With numbers for its gains."""
        assert isinstance(self.runs.premises.law, FeedbackLaw)
        return self.runs.premises.law

    def margin(self, text: str) -> float:
        """The least of a requirement."""
        return 0.0 - self.worst[text].value if text in self.worst else np.inf

    def lack(self, text: str, wanted: float) -> float:
        """How much more margin another law could be asked for. None betters a start that meets the requirement."""
        is_at_start = text in self.worst and self.worst[text].is_at_start
        return 0.0 if is_at_start and self.margin(text) >= 0 else wanted - self.margin(text)


class Alternation:
    """For one form. `nearest` is the last law that was tried, whether or not it does what is asked."""

    def __init__(
        self,
        setting: Setting,
        tuner: Tuner,
        requirements: list[Requirement],
        time_scale: float,
        say: Callable[[str], None],
    ) -> None:
        self.setting, self.tuner, self.requirements, self.time_scale, self.say = (
            setting,
            tuner,
            requirements,
            time_scale,
            say,
        )
        # The margin at the equilibrium is ample.
        self.scales = {each.text: abs(setting.at_rest(each.margin)) or 1.0 for each in requirements}
        self._clear_of: list[str] = []  # the requirements that keep an input off a bound
        self.bad_runs: list[tuple[str, BadRun]] = []
        self.nearest: TunedLaw | None = None

    def unsaturated(self) -> "Alternation":
        """The same, for laws that also keep each formula well within the input's bounds, unless it rests on one."""
        sides = {
            f"{u} off its {which} bound": (side * (unclipped(u) - sp.Float(end)), side * (rest - end))
            for u, ends in self.setting.problem.inputs.items()
            for rest in [float(self.setting.task.equilibrium[u])]
            for which, side, end in zip(("lower", "upper"), (1, -1), ends)
            if rest != end
        }
        other = copy(self)
        other.requirements = [
            *self.requirements,
            *(Requirement(text, (g,), False) for text, (g, _) in sides.items()),
        ]
        other.scales = self.scales | {text: scale for text, (_, scale) in sides.items()}
        other._clear_of = list(sides)
        return other

    def tuned(
        self, form: LawForm, wanted: Mapping[str, float], clock: Clock, most: float = np.inf
    ) -> TunedLaw | None:
        """A law on which the search finds at least the `wanted` margins, or 0, and no run that leaves the bounds.

        It is given up once it costs more than `most`.
        """
        spare, room, trust, unmet, began = _SPARE, _ROOM, _TRUST, 0, time.monotonic()
        margins = {text: wanted.get(text, 0.0) for text in self.scales}
        wanted, needed = (
            margins | {text: share * self.scales[text] for text in self._clear_of}
            for share in (_CLEARANCE, _LEAST_CLEARANCE)
        )
        for round_ in range(_ROUNDS):
            self.say(f"tuning, round {round_ + 1}")
            if round_ > 1 and not clock.allows(_HURRY * (time.monotonic() - began) / round_):
                spare += _ROOM / 4  # a gentler law in time is better than none
            limits = [
                (run, wanted.get(text, 0.0) + (spare if text in self.scales else room) * run.scale)
                for text, run in self.bad_runs[-_REMEMBERED:]
            ]
            form, is_met = self.tuner.tuned(form, limits, _STEPS, trust) if limits else self._freely(form)
            if most < np.inf and self.tuner.cost(form) > most:
                break
            self.nearest = found = self.searched(form, needed)
            lacks = {text: found.lack(text, margin) for text, margin in needed.items()}
            bad = [self._bad_run(each, found) for each in self.requirements if lacks[each.text] > 0]
            if not (bad := bad or list(self._leaving(found.runs))):
                return found
            self.bad_runs += bad
            unmet = 0 if is_met else unmet + 1
            is_hopeless = any(
                text in found.worst
                and found.worst[text].is_at_start
                and not run.reads(self.setting.problem.inputs)
                for text, run in bad
            )
            if unmet == _UNMET or is_hopeless or not self.tuner.names or clock.late:
                break
            if not is_met:
                room, trust = max(room / 4, spare), min(2 * trust, _TRUST)
            elif limits:  # the bad runs misled it, so it went too far from the laws that they were found for
                trust = max(trust * _SHRINK, _LEAST_TRUST)
                spare += (
                    min(max([0.0, *(lacks[text] / scale for text, scale in self.scales.items())]), _SPARE) / 2
                )
        return None

    def _freely(self, form: LawForm) -> tuple[LawForm, bool]:
        for _ in range(2):  # the units of the gains follow the law
            form = self.tuner.tuned(form, [], _FIRST_STEPS // 2, _FREE)[0]
        return form, True

    def searched(self, form: LawForm, wanted: Mapping[str, float]) -> TunedLaw:
        """A quick search is enough to show that a margin is too small. Only a thorough one may show that it is not."""
        task, suspects = self.setting.task, [run.experiment for _, run in self.bad_runs[-_REMEMBERED:]]
        runs = SampledRuns(Premises(task.problem, FeedbackLaw(task.problem, **form.arguments()), task.starts))
        suspects = [each for each in suspects if len(each.signals) == len(runs.model.loop.signals)]
        worst: dict[str, WorstRun] = {}
        for quick in (True, False):
            for each in self.requirements:
                known = [*suspects, *([worst[each.text].experiment] if each.text in worst else [])]
                if run := runs.worst(-each.margin, known, quick=quick):
                    worst[each.text] = run
            if any(-run.value < wanted.get(text, 0.0) and not run.is_at_start for text, run in worst.items()):
                break
        return TunedLaw(form, self.tuner.cost(form), runs, worst)

    def _bad_run(self, requirement: Requirement, tuned: TunedLaw) -> tuple[str, BadRun]:
        run = tuned.worst[requirement.text]
        until = run.z[0, -1] + _AFTER * self.time_scale
        return requirement.text, BadRun(
            run.experiment, until, requirement.margin, self.scales[requirement.text]
        )

    def _leaving(self, runs: SampledRuns) -> Iterator[tuple[str, BadRun]]:
        """A run that leaves the bounds, with its distance from the one that it crosses."""
        if runs.leaving is None or runs.leaving[1] is None:
            return
        (path, experiment), problem = runs.leaving, self.setting.problem
        for (name, (low, high)), value in zip(problem.bounds.items(), path[runs.model.plant, -1]):
            if not low <= value <= high and experiment:
                margin = (
                    problem.symbols[name] - sp.Float(low)
                    if value < low
                    else sp.Float(high) - problem.symbols[name]
                )
                scale = abs(self.setting.at_rest(margin)) or high - low
                yield (
                    f"the bounds of {name}",
                    BadRun(experiment, path[0, -1] + _AFTER * self.time_scale, margin, scale),
                )
