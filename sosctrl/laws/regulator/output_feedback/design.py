"""From a set point to a tuned law, and on to its proof."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

from sosctrl.clock import Clock
from sosctrl.dynamics.simulation.scenario import read_scenario
from sosctrl.dynamics.simulation.under_signals import Course
from sosctrl.errors import InvalidInput
from sosctrl.laws.regulator.output_feedback.alternation import TunedLaw
from sosctrl.laws.regulator.output_feedback.proving import Prover, proved_laws
from sosctrl.laws.regulator.output_feedback.report import TuningReport
from sosctrl.laws.regulator.output_feedback.reporting import Reporter
from sosctrl.laws.regulator.output_feedback.result import TunedRegulator
from sosctrl.laws.regulator.output_feedback.search import LawSearch
from sosctrl.laws.regulator.output_feedback.setting import Setting
from sosctrl.laws.regulator.set_point import NoRegulator
from sosctrl.problem.feedback.form import LawForm
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.proofs.regulator.specification import Specification
from sosctrl.stability.barriers.results.conditions import TIMED_OUT
from sosctrl.stability.barriers.results.safety_proof import SafetyProof

_UNPROVED = (
    "A search found no run that leaves the bounds or breaks what is to be kept, but that is not proved."
)
_PROVED = "Every such run stays within the bounds for ever, checked exactly."

Say = Callable[[str], None]


def tuned_regulator(
    task: Specification, scenario: Any, form: Any, seed: int, clock: Clock, say: Say
) -> TunedRegulator:
    """The cheapest law that is proved; or else the cheapest on which a search finds no fault."""
    courses = None if scenario is None else read_scenario(task.problem, scenario)
    if courses and courses[0].time[-1] <= 0:
        raise InvalidInput("The scenario must last beyond t = 0.")
    given = None if form is None else _form_of(task, form)
    try:
        found = clock.last(
            _regulators(task, courses, given, seed, clock, say), TunedRegulator(task, None, "")
        )
    except NoRegulator as reason:
        found = TunedRegulator(task, None, str(reason))
    if not clock.timed_out:
        return found
    return TunedRegulator(
        found.task, found.form, f"{found.message} {TIMED_OUT}".lstrip(), found.safety, found.report, True
    )


def _form_of(task: Specification, form: Any) -> LawForm:
    problem = task.problem
    given = (
        LawForm.read(problem, form)
        if isinstance(form, str | os.PathLike)
        else LawForm.of_table(problem, form)
    )
    readable = {*(problem.sensors or task.using), *problem.inputs, *given.memory}
    for name in sorted(StatedLaw(problem, **given.arguments()).reads - readable):
        raise InvalidInput(
            f"The form reads {name}, and a designed law may read only {', '.join(problem.sensors or task.using)}."
        )
    return given


def _regulators(
    task: Specification,
    scenario: Sequence[Course] | None,
    form: LawForm | None,
    seed: int,
    clock: Clock,
    say: Say,
) -> Iterator[TunedRegulator]:
    """Ever better answers. A law is given before its report, in case the time ends between them."""
    search = LawSearch(Setting(task), scenario, seed, say)
    task, reporter = search.setting.task, Reporter(search)
    prover, proved = Prover(task, clock, say), None

    def answer(tuned: TunedLaw, message: str, proof: SafetyProof | None = None) -> Iterator[TunedRegulator]:
        message = f"{message} {search.note}".rstrip()
        if tuned not in reports:
            yield TunedRegulator(task, tuned.form, message, proof)
            reports[tuned] = reporter.report(tuned, best)
        yield TunedRegulator(task, tuned.form, message, proof, reports[tuned])

    reports: dict[TunedLaw, TuningReport] = {}
    for best, alternation in search.laws(form, clock):  # noqa: B007
        yield from answer(best, _UNPROVED)
    if obstacle := prover.obstacle(best):
        yield from answer(best, f"{_UNPROVED} {obstacle}")
        return
    note = search.note
    for candidate in chain([(best, alternation)], search.without_integral(clock)):
        for proved in proved_laws(*candidate, prover):
            yield from answer(proved[0], _PROVED, proved[1])
        if proved:
            break
    if proved:
        for proof in prover.with_ranges(*proved):
            yield from answer(proved[0], _PROVED, proof)
    elif not clock.timed_out:
        search.note = note
        yield from answer(
            best, f"{_UNPROVED} Fewer states, narrower signals, a wider margin or more time may give a proof."
        )
