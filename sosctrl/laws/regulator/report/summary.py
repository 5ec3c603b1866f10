"""A regulator as lines to read. Each says whether it is checked exactly or only sampled, and for which parameters."""

import math
from collections.abc import Mapping
from typing import Any

import sympy as sp

from sosctrl.laws.regulator.formulas import deviation_text, short_text, terms_of
from sosctrl.laws.regulator.report.figures import Baseline, RegulatorReport
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.outward import lower_text, upper_text
from sosctrl.problem.syntax.text import number_text, point_text, with_unit
from sosctrl.problem.values import Interval

_ORIGINS = {
    "Riccati": "the gradient law of the linearisation's value (LQR)",
    "policy iteration": "the gradient law from SOS policy iteration",
    "subsolution": "the gradient law of the subsolution v",
    "tuned": "tuned on simulated runs",
    "constant": "the constant input",
}
_AS_TYPED = 15  # digits, which give a typed decimal back


def summary_of(regulator: Any) -> tuple[str, Lines]:
    """The title and the lines of a Regulator."""
    problem, task = regulator.problem, regulator.task
    at = ", ".join(
        f"{y} = {value:.{_AS_TYPED}g} {problem.units.get(y, '')}".rstrip() for y, value in task.at.items()
    )
    title = f"{problem.name or 'Problem'}: regulator at {at}, {regulator.status}"
    lines = [] if regulator.status == "not_found" else _law(regulator)
    if regulator.equilibrium:
        lines.append(("equilibrium", point_text(regulator.equilibrium, problem.units, 4)))
    if regulator.status != "not_found":
        lines += _claims(regulator)
    if regulator.report:
        lines += _sampled(regulator, regulator.report)
    return title + " (timed out)" * regulator.timed_out, [*lines, ("note", regulator.message)]


def _clipped(problem: Any, name: str, formula: str) -> str:
    low, high = problem.inputs[name]
    return f"{name} = clip({formula}, {low:.{_AS_TYPED}g}, {high:.{_AS_TYPED}g})"


def _box(box: Mapping[str, Interval]) -> str:
    sides = ((x, f"{low:.{_AS_TYPED}g}", f"{high:.{_AS_TYPED}g}") for x, (low, high) in box.items())
    return ", ".join(f"{x} = {low}" if low == high else f"{x} in [{low}, {high}]" for x, low, high in sides)


def _law(regulator: Any) -> Lines:
    problem, lines = regulator.problem, []
    for name, formula in regulator.exact.items():
        text = _clipped(problem, name, short_text(terms_of(regulator.task, formula)))
        lines.append(("law", f"{text} {problem.units.get(name, '')}".rstrip()))
    origin = _ORIGINS.get(regulator.method, str(regulator.method))
    return [*lines, ("origin", f"{origin}; rounded here, and the claims are of the law as it is saved")]


def _claims(regulator: Any) -> Lines:
    problem, task = regulator.problem, regulator.task
    squares = [
        ("" if weight == 1 else f"{weight:.{_AS_TYPED}g}*")
        + f"{deviation_text(sp.Symbol(name), task.rest(name))}^2"
        for name, weight in task.weights.items()
        if weight
    ]
    cost = f"integral of {' + '.join(squares)}"
    if task.starts.region:
        cost += (
            f", as a mean over {f'{len(task.starts.points)} starts' if task.starts.points else 'the region'}"
        )
    nominal = " at the nominal parameters" if problem.uncertain else ""
    rivals = "converges in bounds" + " and keeps the constraints" * bool(task.bare.constraints)
    lines = [
        ("region", _box(task.region)),
        ("cost", cost),
        (
            "lower bound",
            f"{lower_text(regulator.lower_bound)}{nominal} for any law that {rivals}, checked exactly",
        ),
    ]
    if regulator.status != "proved":
        return lines
    lines += [
        ("upper bound", f"{upper_text(regulator.upper_bound)}{nominal} for this law, checked exactly"),
        ("gap", f"{upper_text(100 * regulator.gap, 3)}%"),
    ]
    always = f"for all time{' and all constant parameters' if problem.uncertain else ''}, checked exactly"
    lines += [("kept", f"{text} {always}") for text in regulator.kept]
    for name, (low, high) in regulator.ranges.items():
        # Four digits of the width, so that a narrow range far from zero can be read.
        digits = (
            4 + min(int(math.log10(max(abs(low), abs(high), high - low) / (high - low))), 11)
            if high > low
            else 4
        )
        ends = (
            f"[{lower_text(low, digits)}, {upper_text(high, digits)}] {problem.units.get(name, '')}".rstrip()
        )
        plain = [
            side
            for side, end, own in zip(("lower", "upper"), (low, high), regulator.range_of_box(name))
            if end == own
        ]
        remark = ["", f"; its {''.join(plain)} end is only that of the box", "; it is only the box"][
            len(plain)
        ]
        lines.append((f"range of {name}", f"{ends} {always}{remark}"))
    if regulator.domain != problem.bounds:
        lines.append(("domain", f"runs from the region{nominal} stay within {_box(regulator.domain)}"))
    return lines


def _sampled(regulator: Any, report: RegulatorReport) -> Lines:
    problem, units = regulator.problem, regulator.problem.units
    corners = f" and {report.corners_converged} of {report.corners} corners" if report.corners else ""
    nominal = " at the nominal parameters" if problem.uncertain else ""
    cost = "" if report.mean_cost is None else f", at a mean cost of {number_text(report.mean_cost)}"
    lines = [
        ("sampled", f"{report.converged:,} of {report.samples:,} starts{corners} converge{nominal}{cost}")
    ]
    for name, (low, high) in report.attained.items():
        lines.append((f"sampled {name}", f"from {low:.4g} to {with_unit(high, units.get(name, ''), 4)}"))
    lines += [("least margin", f"{margin:.4g} in {text} (sampled)") for text, margin in report.worst.items()]
    if report.settling_time is not None:
        since = with_unit(report.settling_time, problem.time_unit, 3)
        lines.append(("in the target", f"for good from {since}{nominal} (sampled)"))
    for name, (low, high) in (report.offset or {}).items():
        ends = f"{low:+.3g} to {high:+.3g} {units.get(name, '')}".rstrip()
        lines.append((f"offset of {name}", f"{ends} at rest, over the uncertain parameters (sampled)"))
    constant = ", ".join(f"{name} = {text}" for name, text in report.constant.feedback.items())
    lqr = ", ".join(_clipped(problem, name, text) for name, text in report.riccati.feedback.items())
    lines += [
        ("constant input", f"{constant}: {_fate(report.constant, report)}"),
        ("LQR law", f"{lqr}: {_fate(report.riccati, report)}"),
    ]
    return lines + [("fails from", point_text(start, units)) for start in report.failures[:3]]


def _fate(baseline: Baseline, report: RegulatorReport) -> str:
    if baseline.mean_cost is None:
        return f"{baseline.converged:,} of {report.samples:,} starts converge (sampled)"
    return f"mean cost {number_text(baseline.mean_cost)} (sampled)"
