"""A regulator as lines to read. Each says whether it is checked exactly or only sampled."""

from typing import Any

from sosctrl.laws.regulator.formulas import deviation_text, short_text, terms_of
from sosctrl.laws.regulator.report.figures import Baseline, RegulatorReport
from sosctrl.problem.syntax.display import Lines
from sosctrl.problem.syntax.outward import lower_text, upper_text
from sosctrl.problem.syntax.text import number_text, point_text, with_unit

_ORIGINS = {
    "Riccati": "the gradient law of the linearisation's value (Riccati)",
    "policy iteration": "the gradient law from SOS policy iteration",
    "subsolution": "the gradient law of the subsolution v",
    "tuned": "tuned on simulated runs",
    "constant": "the constant input",
}


def summary_of(regulator: Any) -> tuple[str, Lines]:
    """The title and the lines of a Regulator."""
    problem, task = regulator.problem, regulator.task
    title = (
        f"{problem.name or 'Problem'}: regulator at {point_text(task.at, problem.units)}, {regulator.status}"
    )
    lines = [] if regulator.status == "not_found" else _law(regulator)
    if regulator.equilibrium:
        lines.append(("equilibrium", point_text(regulator.equilibrium, problem.units, 4)))
    if regulator.status != "not_found":
        lines += _claims(regulator)
    if regulator.report:
        lines += _sampled(regulator, regulator.report)
    return title, [*lines, ("note", regulator.message)]


def _clipped(problem: Any, name: str, formula: str) -> str:
    low, high = problem.inputs[name]
    return f"{name} = clip({formula}, {low:g}, {high:g})"


def _law(regulator: Any) -> Lines:
    problem, lines = regulator.problem, []
    for name, formula in regulator.exact.items():
        text = _clipped(problem, name, short_text(terms_of(regulator.task, formula)))
        lines.append(("law", f"{text} {problem.units.get(name, '')}".rstrip()))
    return [*lines, ("origin", _ORIGINS.get(regulator.method, str(regulator.method)))]


def _claims(regulator: Any) -> Lines:
    problem, task = regulator.problem, regulator.task
    squares = [
        ("" if weight == 1 else f"{weight:.4g}*")
        + f"{deviation_text(problem.symbols[name], task.equilibrium[name])}^2"
        for name, weight in task.weights.items()
        if weight
    ]
    cost = f"integral of {' + '.join(squares)}"
    if not task.starts.points:
        cost += ", as a mean over the region"
    elif task.starts.region:
        cost += f", as a mean over {len(task.starts.points)} starts"
    lines = [
        ("cost", cost),
        (
            "lower bound",
            f"{lower_text(regulator.lower_bound)} for any law that converges in bounds, checked exactly",
        ),
    ]
    if regulator.status != "proved":
        return lines
    lines += [
        ("upper bound", f"{upper_text(regulator.upper_bound)} for this law, checked exactly"),
        ("gap", f"{upper_text(100 * regulator.gap, 3)}%"),
    ]
    for name, (low, high) in regulator.ranges.items():
        ends = f"[{lower_text(low, 4)}, {upper_text(high, 4)}] {problem.units.get(name, '')}".rstrip()
        every = " and every parameter" if problem.uncertain else ""
        lines.append((f"range of {name}", f"{ends} for all time{every}, checked exactly"))
    if regulator.domain != problem.bounds:
        box = ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in regulator.domain.items())
        lines.append(("proved within", box))
    return lines


def _sampled(regulator: Any, report: RegulatorReport) -> Lines:
    problem, units = regulator.problem, regulator.problem.units
    corners = f" and {report.corners_converged} of {report.corners} corners" if report.corners else ""
    cost = "" if report.mean_cost is None else f", at a mean cost of {number_text(report.mean_cost)}"
    lines = [("sampled", f"{report.converged:,} of {report.samples:,} starts{corners} converge{cost}")]
    for name, (low, high) in report.attained.items():
        lines.append((f"sampled {name}", f"from {low:.4g} to {with_unit(high, units.get(name, ''), 4)}"))
    if report.settling_time is not None:
        lines.append(
            (
                "in the target",
                f"for good from {with_unit(report.settling_time, problem.time_unit, 3)} (sampled)",
            )
        )
    for name, (low, high) in (report.offset or {}).items():
        ends = f"{low:+.3g} to {high:+.3g} {units.get(name, '')}".rstrip()
        lines.append((f"offset of {name}", f"{ends} at rest, over the uncertain parameters (sampled)"))
    constant = ", ".join(f"{name} = {text}" for name, text in report.constant.feedback.items())
    riccati = ", ".join(_clipped(problem, name, text) for name, text in report.riccati.feedback.items())
    lines += [
        ("constant input", f"{constant}: {_fate(report.constant, report)}"),
        ("Riccati law", f"{riccati}: {_fate(report.riccati, report)}"),
    ]
    return lines + [("fails from", point_text(start, units)) for start in report.failures[:3]]


def _fate(baseline: Baseline, report: RegulatorReport) -> str:
    if baseline.mean_cost is None:
        return f"{baseline.converged:,} of {report.samples:,} starts converge (sampled)"
    return f"mean cost {number_text(baseline.mean_cost)} (sampled)"
