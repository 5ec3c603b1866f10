"""The picture of a region of attraction."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sosctrl.dynamics.equilibria.linearisation import Field
from sosctrl.dynamics.simulation.settling import converging
from sosctrl.errors import InvalidInput, quoted
from sosctrl.plots.style import BLUE, GREEN, GREY, RED, axis_label, legend_above, literal, new_axes
from sosctrl.problem.statement import require_known
from sosctrl.problem.syntax.text import point_text
from sosctrl.stability.attraction.result import LyapunovProof
from sosctrl.stability.attraction.volume import projected

_FINE, _COARSE = 241, 33  # points on each side: of the contour, and of the simulated starts


def plot_region(proof: LyapunovProof, axes: Any = None, *, plane: Sequence[str] | None = None) -> Any:
    """The proved region over the phase portrait, with the starts that converge in simulation.

    Among more than two states it is the slice through the equilibrium in `plane`, by default the first and last.
    """
    if not isinstance(proof, LyapunovProof) or proof.equilibrium is None:
        raise InvalidInput("plot_region needs a result of find_lyapunov that has an equilibrium.")
    problem, field = proof.problem, Field(proof.problem, proof.law)
    names = list(dict.fromkeys((problem.states[0], problem.states[-1]) if plane is None else plane))
    require_known(names, problem.states, "state in plane")
    if len(names) != min(len(problem.states), 2):
        raise InvalidInput(f"plane must name two states, not {quoted(plane)}.")
    shown = [problem.states.index(name) for name in names]
    (ax,) = axes = new_axes(axes, size=(7.5, 6.2 if len(shown) == 2 else 4))
    if field.equalities:
        _on_manifold(ax, proof, field, shown)
    else:
        (_in_plane if len(shown) == 2 else _on_line)(ax, proof, field, shown)
    marks = [(proof.equilibrium, "*", "black", "equilibrium"), (proof.counterexample, "X", RED, "V fails")]
    for point, marker, colour, label in marks:
        if point is not None:
            where = [*(point[name] for name in names), 0.0][:2]
            ax.plot(*where, marker, color=colour, markersize=10, label=label, zorder=5, clip_on=False)
    ax.set_xlabel(axis_label(problem, names[0]))
    ax.set_ylabel(axis_label(problem, names[1]) if len(names) == 2 else literal(f"rate of {names[0]}"))
    others = {x: value for x, value in proof.equilibrium.items() if x not in names}
    if others and not field.equalities:
        ax.set_title(literal(f"The slice at {point_text(others, {}, 4)}"), fontsize=10, wrap=True, pad=24)
    legend_above(ax)
    return axes


def _in_plane(ax: Any, proof: LyapunovProof, field: Field, shown: list[int]) -> None:
    fine, coarse = _grid(proof, field, shown, _FINE), _grid(proof, field, shown, _COARSE)
    across, up = (np.linspace(fine[i].min(), fine[i].max(), _FINE) for i in shown)
    rates = np.nan_to_num(field.function(field.rates)(fine)[shown])
    ax.streamplot(across, up, *rates, color=GREY, linewidth=0.4, density=1.1, arrowsize=0.7)
    if proof.proved:
        room = _room(proof, field, fine)
        ax.contourf(across, up, room, [0, max(room.max(), 1e-300)], colors=[GREEN], alpha=0.3)
        if room.min() < 0 < room.max():
            ax.contour(across, up, room, [0], colors=[GREEN], linewidths=2)
        ax.fill([], [], color=GREEN, alpha=0.4, label="proved region")
    starts = coarse.reshape(len(coarse), -1)
    _starts(ax, proof, starts, starts[shown])
    ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])


def _on_line(ax: Any, proof: LyapunovProof, field: Field, shown: list[int]) -> None:
    fine, starts = _grid(proof, field, shown, _FINE), _grid(proof, field, shown, 2 * _COARSE)
    ax.plot(fine[0], field.function(field.rates)(fine)[0], color=GREY)
    if proof.proved:
        inside = _room(proof, field, fine) >= 0
        style = {"color": GREEN, "alpha": 0.3, "label": "proved region"}
        ax.fill_between(fine[0], 0, 1, where=inside, transform=ax.get_xaxis_transform(), **style)
    _starts(ax, proof, starts, np.vstack([starts, 0 * starts]))


def _on_manifold(ax: Any, proof: LyapunovProof, field: Field, shown: list[int]) -> None:
    """Points that meet the equality constraints, seen from the plane."""
    points = np.random.default_rng(0).uniform(field.low, field.high, (1_000, len(field.low))).T
    points, kept = projected(field, points, field.low, field.high)
    points = points[:, kept]
    places = np.vstack([points[shown], 0 * points[:1]])[:2]
    if proof.proved:
        ax.plot(
            *places[:, _room(proof, field, points) >= 0], "o", color=GREEN, alpha=0.4, label="proved region"
        )
    _starts(ax, proof, points, places)


def _starts(ax: Any, proof: LyapunovProof, starts: np.ndarray, places: np.ndarray) -> None:
    assert proof.equilibrium is not None
    settles = converging(proof.problem, proof.law, proof.equilibrium, starts)
    if settles.any():
        ax.plot(*places[:, settles], ".", color=BLUE, markersize=3, label="converges (simulated)")
    if not settles.all():
        ax.plot(*places[:, ~settles], "x", color=RED, markersize=2.5, markeredgewidth=0.5, label="does not")


def _room(proof: LyapunovProof, field: Field, points: np.ndarray) -> np.ndarray:
    return proof.level - field.function([field.closed(proof.lyapunov)])(points)[0]


def _grid(proof: LyapunovProof, field: Field, shown: list[int], count: int) -> np.ndarray:
    """Points of the slice, by state and then by place. It covers the bounds, unless the region would be a speck."""
    assert proof.equilibrium is not None
    centre = np.array(list(proof.equilibrium.values()))
    low = field.low
    high = field.high
    if proof.attraction:
        window = np.array(list(proof.attraction.place.window.values())).T
        low, high = np.clip(centre + 1.3 * (window - centre), low, high)
    grid = np.tile(centre.reshape(-1, *[1] * len(shown)), (1, *[count] * len(shown)))
    grid[shown] = np.meshgrid(*np.linspace(low[shown], high[shown], count).T)
    return grid
