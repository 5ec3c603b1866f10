"""The picture of a region of attraction, or of several."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.dynamics.simulation.settling import converging
from sosctrl.errors import InvalidInput, quoted
from sosctrl.plots.style import BLUE, GREEN, GREY, RED, axis_label, legend_above, literal, new_axes
from sosctrl.problem.statement import require_known
from sosctrl.problem.syntax.text import point_text
from sosctrl.stability.attraction.result import LyapunovProof
from sosctrl.stability.attraction.several import Regions
from sosctrl.stability.attraction.volume import projected

_FINE, _COARSE = 241, 33  # points on each side: of the contour, and of the simulated starts
_COLOURS = (GREEN, "#E69F00", "#CC79A7", "#56B4E9", "#8C6D31")  # of the regions, in turn


def plot_region(
    proof: LyapunovProof | Regions | Sequence[LyapunovProof],
    axes: Any = None,
    *,
    plane: Sequence[str] | None = None,
) -> Any:
    """The proved region, or several, over the phase portrait, with the starts that converge in simulation.

    Among more than two states it is the slice through the first equilibrium in `plane`, by default the first and
    last state. Parameters and disturbances are nominal.
    """
    proofs: Any = (
        proof.proofs if isinstance(proof, Regions) else proof if isinstance(proof, list | tuple) else [proof]
    )
    if not proofs or not all(isinstance(each, LyapunovProof) and each.equilibrium for each in proofs):
        raise InvalidInput("plot_region needs a result of find_lyapunov that has an equilibrium.")
    problem = proofs[0].problem
    if any(each.problem.dynamics != problem.dynamics for each in proofs):
        raise InvalidInput("plot_region draws several regions only if they are of one system.")
    names = list(dict.fromkeys((problem.states[0], problem.states[-1]) if plane is None else plane))
    require_known(names, problem.states, "state in plane")
    if len(names) != min(len(problem.states), 2):
        raise InvalidInput(f"plane must name two states, not {quoted(plane)}.")
    (ax,) = axes = new_axes(axes, size=(8.5, 6.6 if len(names) == 2 else 4))
    picture = _Picture(ax, proofs, [problem.states.index(name) for name in names])
    if picture.field.equalities:
        picture.on_manifold()
    else:
        (picture.in_plane if len(names) == 2 else picture.on_line)()
    picture.mark([each.equilibrium for each in proofs], "*", "black", "equilibrium")
    picture.mark([each.counterexample for each in proofs], "X", RED, "V fails")
    if isinstance(proof, Regions) and proof.equilibria:
        listed = zip(proof.equilibria.points, proof.equilibria.stability)
        picture.mark([point for point, stability in listed if stability == "unstable"], "P", RED, "unstable")
    ax.set_xlabel(axis_label(problem, names[0]))
    ax.set_ylabel(axis_label(problem, names[1]) if len(names) == 2 else literal(f"rate of {names[0]}"))
    others = {x: value for x, value in zip(problem.states, picture.centre) if x not in names}
    if others and not picture.field.equalities:
        ax.set_title(literal(f"The slice at {point_text(others, {}, 4)}"), fontsize=10, wrap=True, pad=24)
    legend_above(ax)
    return axes


class _Picture:
    def __init__(self, ax: Any, proofs: Sequence[Any], shown: list[int]) -> None:
        self.ax, self.proofs, self.shown = ax, proofs, shown
        self.field = VectorField(proofs[0].problem, proofs[0].law)
        self.centre = np.array(list(proofs[0].equilibrium.values()))
        self.regions = [
            (proof, _COLOURS[k % len(_COLOURS)], "proved region" if proof.proved else "runs stay, proved")
            for k, proof in enumerate(proofs)
            if proof.attraction
        ]
        if len(proofs) > 1:
            self.regions = [
                (proof, colour, f"region {proofs.index(proof) + 1}") for proof, colour, _ in self.regions
            ]

    def in_plane(self) -> None:
        ax, fine, coarse = self.ax, self._grid(_FINE), self._grid(_COARSE)
        across, up = (np.linspace(fine[i].min(), fine[i].max(), _FINE) for i in self.shown)
        rates = np.nan_to_num(self.field.function(self.field.rates)(fine)[self.shown])
        ax.streamplot(across, up, *rates, color=GREY, linewidth=0.4, density=1.1, arrowsize=0.7)
        for proof, colour, label in self.regions:
            room = self._room(proof, fine)
            ax.contourf(across, up, room, [0, max(room.max(), 1e-300)], colors=[colour], alpha=0.3)
            if room.min() < 0 < room.max():
                ax.contour(across, up, room, [0], colors=[colour], linewidths=2)
            ax.fill([], [], color=colour, alpha=0.4, label=label)
            if (inner := self._inner_room(proof, fine)) is not None:
                ax.contour(across, up, inner, [0], colors=["black"], linewidths=1.5, linestyles="--")
                ax.plot([], [], "k--", label="inner set")
        starts = coarse.reshape(len(coarse), -1)
        self._starts(starts, starts[self.shown])
        ax.set(xlim=across[[0, -1]], ylim=up[[0, -1]])

    def on_line(self) -> None:
        ax, fine, starts = self.ax, self._grid(_FINE), self._grid(2 * _COARSE)
        ax.plot(fine[0], self.field.function(self.field.rates)(fine)[0], color=GREY)
        for proof, colour, label in self.regions:
            style = {"transform": ax.get_xaxis_transform(), "alpha": 0.3}
            ax.fill_between(
                fine[0], 0, 1, where=self._room(proof, fine) >= 0, color=colour, label=label, **style
            )
            if (inner := self._inner_room(proof, fine)) is not None:
                ax.fill_between(fine[0], 0, 1, where=inner >= 0, color="black", label="inner set", **style)
        self._starts(starts, np.vstack([starts, 0 * starts]))

    def on_manifold(self) -> None:
        """Points that meet the equality constraints, seen from the plane."""
        field = self.field
        points = np.random.default_rng(0).uniform(field.low, field.high, (1_000, len(field.low))).T
        points, kept = projected(field, points, field.low, field.high)
        points = points[:, kept]
        places = np.vstack([points[self.shown], 0 * points[:1]])[:2]
        for proof, colour, label in self.regions:
            self.ax.plot(
                *places[:, self._room(proof, points) >= 0], "o", color=colour, alpha=0.4, label=label
            )
        self._starts(points, places)

    def mark(self, points: Sequence[Any], marker: str, colour: str, label: str) -> None:
        if places := [[*np.array(list(point.values()))[self.shown], 0.0][:2] for point in points if point]:
            self.ax.plot(
                *np.array(places).T, marker, color=colour, markersize=10, label=label, zorder=5, clip_on=False
            )

    def _starts(self, starts: np.ndarray, places: np.ndarray) -> None:
        left = np.ones(starts.shape[1], bool)
        for k, proof in enumerate(self.proofs):
            if (
                left.any()
                and (settles := converging(proof.problem, proof.law, proof.equilibrium, starts)).any()
            ):
                colour = BLUE if len(self.proofs) == 1 else _COLOURS[k % len(_COLOURS)]
                label = "converges (simulated)" if left.all() else None
                self.ax.plot(*places[:, settles], ".", color=colour, markersize=3, label=label)
                left &= ~settles
        if left.any():
            self.ax.plot(
                *places[:, left], "x", color=RED, markersize=2.5, markeredgewidth=0.5, label="does not"
            )

    def _room(self, proof: Any, points: np.ndarray) -> np.ndarray:
        return proof.level - self.field.function([self.field.closed(proof.lyapunov)])(points)[0]

    def _inner_room(self, proof: Any, points: np.ndarray) -> np.ndarray | None:
        """The same for the inner set, if that is large enough to be seen."""
        if proof.converges_to != "inner_set":
            return None
        room = self._room(proof, points) + proof.inner_level - proof.level
        return room if (room > 0).sum() > 2 and room.min() < 0 else None

    def _grid(self, count: int) -> np.ndarray:
        """Points of the slice, by state and then by place. It covers the bounds, unless a region would be a speck."""
        low, high, shown = self.field.low, self.field.high, self.shown
        if self.regions and len(self.proofs) == 1:
            box = np.array(list(self.proofs[0].local_domain.values())).T
            low, high = np.clip(self.centre + 1.3 * (box - self.centre), low, high)
        grid = np.tile(self.centre.reshape(-1, *[1] * len(shown)), (1, *[count] * len(shown)))
        grid[shown] = np.meshgrid(*np.linspace(low[shown], high[shown], count).T)
        return grid
