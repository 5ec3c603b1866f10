"""The paper's experiments: its relaxation, plain and stationary, beside verified counterfactuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

import sosctrl
from benchmarks.measure import RESULTS, table
from benchmarks.subjects import BERGMAN, START, subjects
from sosctrl.plots import plot_trajectory
from sosctrl.plots.saving import save_figure
from sosctrl.plots.style import BLUE, GREY, ORANGE, RED, TARGET, axis_label, legend_above, new_axes
from sosctrl.problem.syntax.text import rounded, to_text

UNCERTAIN = sosctrl.load_problem("bergman-uncertain")
PLANE = ["G", "I"]
# Table 1 of the paper: v in its scaled variables, and u* converted to ours.
ZETA = [-2.7308, 18.7159, -353.7267, 0.6326, -27.9368, 82.6978, -2.0188, -755356.4616, -318.4366, -0.48977]
PRINTED_LAW = "60*(-1.4879 + 4.7483*G/600 + 748.9628*X/60 + 2.3039*I/100)"


def relaxed(problem: sosctrl.Problem, frame: pd.DataFrame, degree: int) -> pd.DataFrame:
    """Algorithm 1, or for an uncertain problem Algorithm 3: the mean of the terminal measure, and the bound."""
    rows = []
    for start in frame.to_dict("records"):
        solution = sosctrl.solve(problem, start, degree=degree, stationary=True, plain=True, best_case=True)
        ends = solution.moment_estimate.mean if solution.moment_estimate else {}
        rows.append({**ends, "lower_bound": solution.lower_bound})
    return pd.DataFrame(rows)


def verified(problem: sosctrl.Problem, frame: pd.DataFrame) -> pd.DataFrame:
    """Ends of simulated trajectories, with their costs and bounds."""
    answers = sosctrl.counterfactuals(problem, frame).drop(columns=list(frame))
    return answers.rename(columns=lambda name: name.removeprefix("cf_"))


def draw(name: str, frame: pd.DataFrame, panels: dict[str, dict[str, pd.DataFrame]], lines: bool) -> None:
    """A phase plane for each panel, with the factuals and each set of counterfactuals."""
    axes = new_axes(None, 1, len(panels), size=(4.2 * len(panels), 3.9), sharex=True, sharey=True)
    for ax, (title, sets) in zip(axes, panels.items()):
        ax.axvspan(80, 126, label="target", **TARGET)
        ax.plot(*frame[PLANE].T.values, "x", color=RED, markersize=4, label="factual")
        for (label, ends), style, colour in zip(sets.items(), "os", (BLUE, ORANGE)):
            pairs = np.stack([frame[PLANE], ends[PLANE][: len(frame)]]).transpose(2, 0, 1)
            ax.plot(*pairs, color=GREY, linewidth=0.4, alpha=0.5 * lines)
            ax.plot(*pairs[:, 1], style, color=colour, markersize=3, label=label)
        ax.set(xlabel=axis_label(BERGMAN, "G"), ylabel=axis_label(BERGMAN, "I"), xlim=(105, 265))
        ax.set_title(title, pad=22, fontsize=10)
    legend_above(axes[len(axes) // 2])
    save_figure(axes, RESULTS / f"paper-{name}.png")


def _row(label: str, ends: pd.DataFrame, truth: pd.DataFrame) -> Sequence[Any]:
    spans = ("{:.1f} to {:.1f}".format(*ends[name].quantile([0.1, 0.9])) for name in PLANE)
    shares = ends["lower_bound"] / truth["cost"]
    clustered = (ends["I"].between(*span).mean() for span in ((20, 25), (0, 10)))
    return label, *spans, *(f"{x:.0%}" for x in clustered), f"{shares.median():.3f}", f"{shares.min():.3f}"


def _trajectory() -> str:
    """The paper's relaxation does not enforce its horizon, so it is also solved with one too long to matter."""
    G, X, I, t = (BERGMAN.symbols[name] for name in "GXIt")
    monomials = [sp.S.One, G, X, I, G**2, G * X, G * I, X**2, X * I, I**2]
    coefficients, laws = {"the paper's Table 1": ZETA}, {"the paper's Table 1": PRINTED_LAW}
    for label, horizon in (("no horizon", 80_000), ("horizon of 80 min", 80)):
        solution = sosctrl.solve(
            BERGMAN.replace(horizon=horizon), START, degree=2, stationary=True, plain=True
        )
        assert solution.value_function is not None and solution.law is not None
        # The paper scales G by 600, I by 100 and the cost by 288,000, and counts X and u per second.
        v = sp.Poly(
            solution.value_function.subs({t: 0, G: 600 * G, X: 60 * X, I: 100 * I}) / 288_000, G, X, I
        )
        coefficients[label] = [float(v.coeff_monomial(each)) for each in monomials]
        laws[label] = solution.law.polynomials["u"]
    closed = {label: sosctrl.FeedbackLaw(BERGMAN, law) for label, law in laws.items()}
    paths, result = (
        {label: law.simulate(START) for label, law in closed.items()},
        sosctrl.counterfactual(BERGMAN, START),
    )
    assert result.trajectory is not None
    axes = new_axes(None, 4, 2, size=(10, 6.4), sharex=True).reshape(4, 2)
    titles = ("Algorithm 2, degree 2, no horizon", "verified")
    for column, each, title in zip(axes.T, (paths["no horizon"], result), titles):
        plot_trajectory(each, column)[0].set_title(title, pad=26)
    save_figure(axes, RESULTS / "paper-trajectory.png")
    formulas = {label: f"`{to_text(rounded(law.polynomials['u'], 3))}`" for label, law in closed.items()}
    runs = [
        (
            label,
            formulas.get(label, "-"),
            *(f"{x:.1f}" for x in (path.final_time, path.end["G"], path.end["I"])),
            f"{path.cost:,.0f}",
        )
        for label, path in (paths | {"verified": result.trajectory}).items()
    ]
    values = [(label, *(f"{x:.3g}" for x in row)) for label, row in coefficients.items()]
    return (
        table(["v", *map(to_text, monomials)], values)
        + "\n"
        + table(["Law", "u before clipping", "Time", "G", "I", "Cost"], runs)
    )


def run() -> str:
    """Writes its figures to the results folder."""
    frame = subjects(150)
    few, truth = frame[:50], verified(BERGMAN, frame)
    known = {d: relaxed(BERGMAN, frame, d) for d in (2, 4, 6)}
    hopeful, robust = {d: relaxed(UNCERTAIN, few, d) for d in (4, 6)}, verified(UNCERTAIN, few)
    panels = {f"Algorithm 1, degree {d}": {"counterfactual": ends} for d, ends in known.items()}
    panels["verified"] = {"counterfactual": truth}
    draw("pairs", frame[:20], dict(list(panels.items())[1:]), lines=True)
    draw("regions", frame, panels, lines=False)
    panels = {
        f"Algorithms 1 and 3, degree {d}": {"known": known[d], "uncertain": hopeful[d]} for d in hopeful
    }
    panels["verified: nominal and robust"] = {"known": truth, "uncertain": robust}
    draw("robust-pairs", frame[:10], panels, lines=True)
    draw("robust-regions", few, panels, lines=False)
    rows = [
        *(_row(f"Algorithm 1, degree {d}", ends, truth) for d, ends in known.items()),
        _row(f"verified ({(truth['status'] == 'optimal').sum()} of 150 optimal)", truth, truth),
        *(_row(f"Algorithm 3, degree {d}", ends, robust) for d, ends in hopeful.items()),
        _row(f"verified robust ({(robust['status'] == 'optimal').sum()} of 50 optimal)", robust, robust),
    ]
    header = [
        "Method",
        "G, middle 80%",
        "I, middle 80%",
        "I in 20 to 25",
        "I in 0 to 10",
        "Bound / cost, median",
        "least",
    ]
    return table(header, rows) + "\n" + _trajectory()
