"""The conditions of a claim on runs, in words and in a saved file. Numbers are printed in full, so they are true."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.text import in_full, to_text
from sosctrl.problem.values import Interval, number
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.stability.given_law import applied_law

if TYPE_CHECKING:
    from sosctrl.proofs.flowpipe import Flowpipe

TIMED_OUT = "The time limit ended the search, so more time may prove more."
NO_RUN_COUNTS = "No simulated run keeps the assumptions and the bounds for long enough to count."
ABOUT_THE_MODEL = (
    "A proof is about this model and these bounds, not about a patient or a plant. This is no medical device."
)


def lasting(premises: Premises) -> str:
    """Such as `until t = 5 min`."""
    unit = premises.problem.time_unit
    since = f"from t = {in_full(premises.after, unit)} " if premises.after else ""
    return since + ("for ever" if premises.forever else f"until t = {in_full(premises.problem.span, unit)}")


def condition_lines(premises: Premises, *, nearby: bool = False) -> Lines:
    """Which runs are meant. With `nearby`, one start close to the stated ones takes their place."""
    problem, system = premises.problem, premises.system

    def listed(ranges: Mapping[str, Interval]) -> str:
        parts = (
            f"{name} = {in_full(low)}" if low == high else f"{name} in [{in_full(low)}, {in_full(high)}]"
            for name, (low, high) in ranges.items()
        )
        return ", ".join(
            f"{part} {problem.units.get(name, '')}".rstrip() for part, name in zip(parts, ranges)
        )

    starts = listed(premises.region)
    if nearby:
        starts = (
            f"not {starts}, which misses an equality constraint, but a nearby start that meets it exactly"
        )
    elif premises.cuts:
        starts += f", but only where {' and '.join(map(to_text, premises.cuts))}"
    lines = [("starts", starts)]
    if problem.uncertain:
        lines.append(("parameters", f"any constant values with {listed(problem.uncertain)}"))
    if problem.disturbances:
        lines.append(
            (
                "disturbances",
                f"any signal with {listed({w: system.signals[w] for w in problem.disturbances})}",
            )
        )
    for name, sensor in problem.sensors.items():
        if premises.law and name in premises.law.reads:
            error = (
                f" with any error up to {in_full(sensor.error, problem.units.get(name, ''))}"
                if sensor.error
                else ""
            )
            lines.append(("sensor", f"{name} reads {problem.texts()['sensors'][name]['reads']}{error}"))
    if system.period:
        lines.append(
            (
                "sampling",
                f"every {in_full(system.period, problem.time_unit)}, with the inputs held in between",
            )
        )
    if problem.assumptions:
        lines.append(
            (
                "assuming",
                f"{' and '.join(problem.texts()['assumptions'])}: the claim lasts only as long as that",
            )
        )
    if premises.within_bounds:
        lines.append(("only while", f"a run stays within the bounds {listed(problem.bounds)}"))
    return lines


def premises_data(premises: Premises) -> dict[str, Any]:
    """Their JSON form."""
    law = premises.law.texts() if premises.law else {"feedback": None, "memory": None}
    when = {"forever": premises.forever, "horizon": None if premises.forever else premises.problem.horizon}
    limits = {"after": premises.after, "within_bounds": premises.within_bounds}
    return when | limits | {"starts": premises.starts.to_dict(), **law}


def saved_flowpipe(data: Mapping[str, Any]) -> "Flowpipe | None":
    """That of a saved claim. Its check is loaded only if there is one."""
    if data.get("flowpipe") is None:
        return None
    from sosctrl.proofs.flowpipe import Flowpipe

    if data["certificate"] is not None and data["certificate"].get("nearby", True):
        raise ValueError("its barriers and its flowpipe are about different starts")
    return Flowpipe.from_dict(data["flowpipe"])


def why_no_flowpipe(premises: Premises) -> str:
    """The objection to one that proves nothing."""
    from sosctrl.proofs.flowpipe import Integrator

    return Integrator.objection(premises) or "The flowpipe does not hold every run within the bounds."


def saved_premises(problem: Problem, data: Mapping[str, Any]) -> tuple[Premises, FeedbackLaw | None]:
    """Undo `premises_data`."""
    feedback, after = data["feedback"], number(data.get("after", 0), "after")
    stated = None if feedback is None else FeedbackLaw(problem, dict(feedback), memory=data.get("memory"))
    law, starts = applied_law(problem, stated, "The proof"), Starts.from_dict(problem, data["starts"])
    return Premises(problem, law, starts, bool(data["forever"]), bool(data.get("within_bounds")), after), law


def sampled_keys(starts: Starts) -> tuple[str, ...]:
    """The key of the starts that were sampled from a region. The claim is about the region, and not about them."""
    return ("starts.points",) if starts.region else ()
