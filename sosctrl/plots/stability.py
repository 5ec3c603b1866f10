"""The picture of a proved range."""

from typing import Any

from sosctrl.dynamics.model import TIME
from sosctrl.errors import InvalidInput
from sosctrl.plots.style import BLUE, GREEN, axis_label, legend_above, new_axes
from sosctrl.problem.syntax.text import to_text
from sosctrl.stability.barriers.range_proof import RangeProof
from sosctrl.stability.barriers.sampled_runs import SampledRuns


def plot_range(proof: RangeProof, axes: Any = None) -> Any:
    """Simulated runs of the expression, inside its proved range."""
    if not isinstance(proof, RangeProof):
        raise InvalidInput("plot_range needs a result of prove_range.")
    survey = SampledRuns.of(proof.problem, proof.law, proof.starts, forever=proof.forever)
    times, values = survey.z[TIME, :, 0], survey.values(proof.expression)
    (ax,) = axes = new_axes(axes, size=(7.5, 4.5))
    ax.plot(times, values, color=BLUE, linewidth=0.7, alpha=0.5 if values.shape[1] > 5 else 1)
    ax.plot([], [], color=BLUE, label="simulated runs")
    if proof.proved:
        label = "proved range, for ever" if proof.forever else "proved range"
        ax.axhspan(proof.lower, proof.upper, color=GREEN, alpha=0.15, linewidth=0, label=label)
        for end in (proof.lower, proof.upper):
            ax.axhline(end, color=GREEN)
    end = min(times[-1], 3 * proof.problem.span / survey.pace) if proof.forever else times[-1]
    ax.set(xlim=(0, end), xlabel=axis_label(proof.problem, "t"))
    ax.set_ylabel(axis_label(proof.problem, to_text(proof.expression)[:50]))
    legend_above(ax)
    return axes
