"""The one style of every plot."""

from typing import Any

import numpy as np

from sosctrl.errors import InvalidInput
from sosctrl.problem.problem import Problem

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#666666"
TARGET: dict[str, Any] = {"color": GREEN, "alpha": 0.15, "linewidth": 0}


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(problem: Problem, name: str) -> str:
    """Such as `G (mg/dL)`; the name `t` is time."""
    unit = problem.time_unit if name == "t" else problem.units.get(name, "")
    return literal(("time" if name == "t" else name) + (f" ({unit})" if unit else ""))


def new_axes(axes: Any, rows: int = 1, columns: int = 1, *, size: tuple[float, float], **options: Any) -> Any:
    """The given axes as a flat array, or those of a new figure."""
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]
    axes = np.ravel(axes)
    if len(axes) != rows * columns:
        raise InvalidInput(f"This plot needs {rows * columns} axes, not {len(axes)}.")
    for ax in axes:
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def legend_above(ax: Any, sources: Any = None) -> None:
    """One row above the axes, where it hides no data, of what is labelled there or in `sources`."""
    labelled = (zip(*source.get_legend_handles_labels()) for source in ([ax] if sources is None else sources))
    if entries := {label: handle for pairs in labelled for handle, label in pairs}:
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
        ax.legend(entries.values(), entries.keys(), ncols=len(entries), frameon=False, **place)


def near_target(model: Any, grid: np.ndarray) -> np.ndarray:
    """Where a grid (by variable, row and column) lies in the target, with equalities given a visible width."""
    target = model.target
    cells = 1e-2 * np.ptp(grid, axis=(1, 2))[:, None, None]
    widths = target.error_scales(grid, cells) * target.is_equality[:, None, None]
    return (target.violations(grid) <= widths).all(axis=0)


def shade_target(ax: Any, values: np.ndarray, inside: np.ndarray) -> None:
    """Across the axes, the heights that are `inside`, unless all or none are. The `values` span the vertical axis."""
    if inside.any() and not inside.all():
        across = ax.get_yaxis_transform()
        ax.fill_betweenx(values, 0, 1, where=inside, transform=across, label="target", **TARGET)
        ax.set_ylim(values[0], values[-1])
