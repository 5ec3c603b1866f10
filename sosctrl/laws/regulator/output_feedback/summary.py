"""A tuned regulator as lines to read. Each says whether it is checked exactly, searched or simulated."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sosctrl.laws.regulator.output_feedback.report import TuningReport
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.outward import lower_text, upper_text
from sosctrl.problem.syntax.text import in_full, number_text, point_text
from sosctrl.stability.barriers.results.conditions import ABOUT_THE_MODEL

_OFFSET = 0.005  # of the searched range: a law that rests further from its set point says so


def summary_of(regulator: Any) -> tuple[str, Lines]:
    """The title and the lines of a TunedRegulator."""
    problem, lines = regulator.problem, []
    at = point_text(regulator.task.at, problem.units)
    title = f"{problem.name or 'Problem'}: regulator at {at}, {regulator.status}"
    if regulator.form is None:
        return title, [("note", regulator.message)]
    stated = regulator.form.arguments()
    for name, text in stated["polynomials"].items():
        low, high = map(in_full, problem.inputs[name])
        lines.append(("law", f"{name} = clip({text}, {low}, {high}) {problem.units.get(name, '')}".rstrip()))
    lines += [
        ("memory", f"{m}' = {entry['rate']}, from {entry['initial']}")
        for m, entry in stated["memory"].items()
    ]
    lines += [("keeps", f"{text} for ever, checked exactly") for text in regulator.kept]
    for name, (low, high) in (regulator.ranges or {}).items():
        ends = f"[{lower_text(low, 4)}, {upper_text(high, 4)}] {problem.units.get(name, '')}".rstrip()
        is_box = (
            [low <= regulator.domain[name][0], high >= regulator.domain[name][1]]
            if name in problem.states
            else []
        )
        plain = " and ".join(end for end, flag in zip(("lower", "upper"), is_box) if flag)
        lines.append(
            (
                f"range of {name}",
                f"{ends} for ever, checked exactly{plain and f'; {plain}: only a box around the runs'}",
            )
        )
    if regulator.report:
        lines += _simulated(regulator, regulator.report)
    return title, [*lines, *regulator.conditions, ("note", regulator.message), ("limits", ABOUT_THE_MODEL)]


def _simulated(regulator: Any, report: TuningReport) -> Lines:
    units, where = regulator.problem.units, "the scenario" if report.on_scenario else "random signals"
    lines = [
        ("worst run", f"{text} has a margin of {number_text(m, 3)} (searched)")
        for text, m in report.worst.items()
    ]
    for name, (low, high) in report.attained.items():
        ends = f"{number_text(low, 4)} to {number_text(high, 4)} {units.get(name, '')}"
        lines.append((f"searched {name}", ends.rstrip()))
    if any(
        abs(x - regulator.task.at[name]) > _OFFSET * np.ptp(report.attained[name])
        for name, x in report.resting.items()
    ):
        lines.append(
            ("at rest", f"{point_text(report.resting, units, 4)} while the disturbances rest (simulated)")
        )
    inside = "" if report.in_target is None else f", and {report.in_target:.1%} of the time in the target"
    lines.append(("mean cost", f"{number_text(report.scenario_cost, 4)} on {where}{inside} (simulated)"))
    if report.unproved_cost:
        more = f"{report.scenario_cost / report.unproved_cost - 1:.1%} more"
        lines.append(("price of proof", f"{more} than the best law that the search found no fault with"))
    others = [
        ("LQG law", report.estimator_cost, report.estimator_worst),
        ("constant input", report.constant_cost, report.constant_worst),
    ]
    return lines + [(label, _fares(cost, margins)) for label, cost, margins in others if cost is not None]


def _fares(cost: float, margins: Mapping[str, float]) -> str:
    worst = [
        f"breaks {text} by {number_text(-m, 3)} or more"
        if m < 0
        else f"{text} has a margin of {number_text(m, 3)}"
        for text, m in margins.items()
    ]
    return f"mean cost {number_text(cost, 4)} (simulated)" + (
        f"; {', '.join(worst)} (searched)" if worst else ""
    )
