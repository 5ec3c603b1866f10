"""The problem that optimal control solves: on the disturbances' nominal course, perhaps with a stay in the target."""

from typing import Any, SupportsIndex

from sosctrl.algebra.numbers import exact
from sosctrl.errors import InvalidInput, option
from sosctrl.problem.problem import Problem, kept_per_problem
from sosctrl.problem.values import number


class HeldProblem(Problem):
    """A problem with a fixed final time, whose target must hold from the time `stay_from` until then."""

    stay_from: float

    def __init__(self, problem: Problem, stay_from: float) -> None:
        vars(self).update(vars(problem), stay_from=stay_from)

    def replace(self, **changes: Any) -> "HeldProblem":
        return HeldProblem(super().replace(**changes), self.stay_from)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HeldProblem) and self.stay_from == other.stay_from and super().__eq__(other)

    __hash__ = Problem.__hash__

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return HeldProblem, (super().replace(), self.stay_from)


def stay_from(problem: Problem) -> float | None:
    """The time from which a run must stay in the target, if it must."""
    return problem.stay_from if isinstance(problem, HeldProblem) else None


def posed(problem: Problem, hold: float | None = None) -> Problem:
    """The problem without disturbances, sensors or assumptions; with `hold`, staying so long after its horizon."""
    nominal = _on_nominal_course(problem)
    if hold is None:
        return nominal
    if (duration := number(hold, option("--hold", "hold"))) < 0:
        raise InvalidInput(
            f"{option('--hold', 'hold')} is {duration:g}. It is a duration, and cannot be negative."
        )
    if not problem.target:
        raise InvalidInput(f"{option('--hold')} needs a target to stay in, and the problem has none.")
    longer = nominal.replace(horizon=float(exact(problem.span) + exact(duration)), final_time="fixed")
    return HeldProblem(longer, problem.span) if longer.span > problem.span else longer


@kept_per_problem
def _on_nominal_course(problem: Problem) -> Problem:
    undisturbed = problem.undisturbed()
    return undisturbed.replace(assumptions=()) if undisturbed.assumptions else undisturbed


def left_out(problem: Problem) -> str:
    """Sentences on what `posed` leaves out of the problem, for every answer about it to carry."""
    sentences = []
    if problem.disturbances:
        sentences.append(
            f"This is for the nominal course of {', '.join(problem.disturbances)}, and for no other."
        )
    if problem.sensors:
        held = ", and inputs are not held between samples" if problem.period else ""
        sentences.append(f"The sensors are not used: the states count as known{held}.")
    if problem.assumptions:
        sentences.append("The assumptions are not used.")
    return " ".join(sentences)
