"""The occupation and terminal measures, read from the solver's duals, and Algorithm 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.starts import Starts
from sosctrl.hjb.conditions import Condition
from sosctrl.hjb.measure import Measure, Part
from sosctrl.hjb.subsolution import Subsolution
from sosctrl.problem.values import Named
from sosctrl.relaxation import TIME
from sosctrl.sos.atoms import extract_atoms, moment_matrix
from sosctrl.sos.chebyshev import Series, Terms

_NEGLIGIBLE = 1e-3  # of the terminal measure's unit mass
_RANK_ORDERS = (
    3,
    2,
    1,
)  # of the moment matrices in the rank test; the highest that the program holds is used
_FOLLOWING_STEPS = 100
_BLUR = 1e-2  # in yardsticks: by how much an atom may break a constraint
_STRETCHES = 400
_SPARE = 1.25  # a relaxation's trajectories arrive early, so the true ones may run this much longer
_STILL = 1e-2  # a variable that moves by less, in half-ranges, counts as at rest
_MOTION = 2.0  # its weight in the activity, beside that of time


@dataclass(frozen=True)
class Atom:
    """A point of the terminal measure."""

    weight: float
    state: Named[float]


@dataclass(frozen=True)
class MomentEstimate:
    """Algorithm 1: the heaviest atom of the terminal measure, and the mass of the occupation measure.

    If the rank test fails, `atomic` is False and each atom is only the mean over one piece of the target.
    """

    counterfactual: Named[float]
    final_time: float
    cost: float
    atoms: tuple[Atom, ...]
    atomic: bool
    mean: Named[float]
    parameters: Named[float]


@dataclass(frozen=True, eq=False)
class Moments:
    """The measures that are dual to a subsolution's conditions, for trajectories from `starts`."""

    _subsolution: Subsolution
    duals: tuple[Series, ...]
    liouville_residual: float
    starts: Starts

    @cached_property
    def _parts(self) -> list[tuple[Condition, Part]]:
        case, parts = self._subsolution, []
        windows = case.windows
        for condition, proof, dual in zip(case.conditions(), case.proofs, self.duals):
            domain, window = condition.domain, windows[condition.window]
            weights = [
                domain.ring.one if s.relation is None else domain.inequalities[s.relation]
                for s in proof.squares
            ]
            blocks = tuple((Terms.of(weight), square.basis) for weight, square in zip(weights, proof.squares))
            unit = case.problem.span * float(window.share) if condition.kind == "flow" else 1.0
            moments = Series(dual.exponents, frozen(dual.coefficients * unit))
            parts.append((condition, Part(window, moments, dict(domain.pins), blocks)))
        return parts

    @cached_property
    def occupation(self) -> Measure:
        """μ: the time that trajectories spend at each time, state and input."""
        parts = tuple(part for condition, part in self._parts if condition.kind == "flow")
        return Measure(self._subsolution.scaled, parts)

    @cached_property
    def terminal(self) -> tuple[Measure, ...]:
        """μ_τ: where they end, as one measure for each piece of the target or of its boundary."""
        by_piece: dict[int, list[Part]] = {}
        for condition, part in self._parts:
            if condition.kind == "end":
                by_piece.setdefault(condition.piece, []).append(part)
        return tuple(Measure(self._subsolution.scaled, tuple(parts)) for parts in by_piece.values())

    @property
    def cost(self) -> float:
        """∫ φ dμ + ∫ Φ dμ_τ, the dual value."""
        scaled = self._subsolution.scaled
        running = self.occupation.integral_of(scaled.running_cost) / scaled.problem.span
        terminal = sum(piece.integral_of(scaled.terminal_cost) for piece in self.terminal)
        return (running + terminal) * float(scaled.cost_scale)

    @property
    def enclosure_loss(self) -> float:
        """About how much the bound would rise if the stand-in's enclosures had no error.

        With σ the multiplier of 1 - e² >= 0, the bound rises by 2 ∫ σ for each unit that the range of e shrinks.
        """
        case, total = self._subsolution, 0.0
        sides = {1 - case.scaled.ring.gens[index] ** 2 for index in case.scaled.errors}
        for (condition, part), proof, dual in zip(self._parts, case.proofs, self.duals) if sides else ():
            unscaled = replace(part, moments=dual)
            for square in proof.squares:
                if square.relation is not None and condition.domain.inequalities[square.relation] in sides:
                    total += 2 * np.vdot(square.gram, moment_matrix(unscaled.integrals, square.basis))
        return max(float(total), 0.0) * float(case.scaled.cost_scale)

    @property
    def occupied_pieces(self) -> list[Measure]:
        """The pieces of μ_τ with more than negligible mass."""
        return [piece for piece in self.terminal if piece.mass > _NEGLIGIBLE]

    def estimate(self) -> MomentEstimate | None:
        """Algorithm 1, or None if the duals are not a measure of mass 1, or if every atom breaks a constraint."""
        scaled, pieces = self._subsolution.scaled, self.occupied_pieces
        masses = [piece.mass for piece in pieces]
        if not abs(sum(masses) - 1) < 0.1:
            return None
        own, means = list(scaled.own_states), [self._mean_end(piece) for piece in pieces]
        atoms, atomic = [], True
        for piece, mean in zip(pieces, means):
            found = self._atoms_of(piece, mean)
            atomic &= found is not None
            for weight, point in found or [(piece.mass, mean)]:
                atoms.append(Atom(float(weight), scaled.named(point[own], own)))
        mean = np.average(means, axis=0, weights=masses)
        parameters = scaled.named(mean[scaled.parameters].clip(-1, 1), scaled.parameters)
        atoms = [atom for atom in atoms if self._is_admissible(atom.state, parameters)]
        if not atoms:
            return None
        atoms.sort(key=lambda atom: -round(atom.weight, 3))
        return MomentEstimate(
            counterfactual=atoms[0].state,
            final_time=self.occupation.mass,
            cost=self.cost,
            atoms=tuple(atoms),
            atomic=atomic,
            mean=scaled.named(mean[own], own),
            parameters=parameters,
        )

    def _is_admissible(self, state: Named[float], parameters: Named[float]) -> bool:
        """Whether an end state keeps the bounds, and the constraints on states alone, as well as moments can."""
        model = model_of(self._subsolution.problem)
        end = model.at_start(list(state.values()), list(parameters.values()))
        start = model.at_start(list(self.starts.centre().values()), list(parameters.values()))
        breaches = model.limits.breaches(end, np.abs(end) + np.abs(end - start))
        others = model.limits.holding(slice(TIME, TIME + 1)) | model.limits.holding(
            slice(model.states.stop, None)
        )
        return bool((breaches[~others] <= _BLUR).all())

    def _mean_end(self, piece: Measure) -> np.ndarray:
        """The mean of z on a piece of μ_τ. Only its states and parameters are set."""
        scaled = self._subsolution.scaled
        mean, end = np.zeros(scaled.ring.ngens), 2 * self.occupation.mass / scaled.problem.span - 1
        for index in (*scaled.states, *scaled.parameters):
            if piece.knows(index):
                mean[index] = piece.integral_of(scaled.ring.gens[index]) / piece.mass
            else:
                mean[index] = self.mean_path(np.array([end]), [index])[0, 0]
        return mean

    def _atoms_of(self, piece: Measure, mean: np.ndarray) -> list[tuple[float, np.ndarray]] | None:
        """Each atom's weight and z, or None if the rank test fails. States outside the flow's basis keep their mean."""
        scaled = self._subsolution.scaled
        states = [i for i in scaled.states if self.occupation.knows(i) and piece.knows(i)]
        held = max(int(piece.parts[0].basis[:, states].sum(axis=1).max()), 1)
        for order in (order for order in _RANK_ORDERS if order <= held):
            try:
                found = extract_atoms(piece.timeless_integrals, scaled.ring.ngens, states, order)
            except KeyError:
                continue
            if found is None:
                return None
            points = np.tile(mean, (len(found[0]), 1))
            points[:, states] = found[1]
            return list(zip(found[0], points))
        return None

    def mean_path(self, times: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """The scaled variables' mean under μ at each scaled time, by polynomial regression on time."""
        if all(map(self.occupation.knows, variables)):
            return self._regressed(times, variables)
        grid, path = self._followed
        columns = self._regressed(times, variables)
        for column, index in enumerate(variables):
            if not self.occupation.knows(index):
                columns[:, column] = np.interp(times, grid, path[:, index])
        return columns

    def activity(self) -> np.ndarray:
        """How much happens in each of many equal stretches of the horizon: time spent, and the mean path's motion."""
        scaled, shares = self._subsolution.scaled, np.linspace(0, 1, _STRETCHES + 1)
        running = shares[:-1] <= _SPARE * max(self.occupation.mass / scaled.problem.span, 0)
        path = self._regressed(2 * shares - 1, [*scaled.states, *scaled.own_inputs])
        moves = np.abs(np.diff(path, axis=0)) * running[:, None]
        motion = (moves / (moves.sum(axis=0) + _STILL)).mean(axis=1)
        return _MOTION * motion + running / running.sum()

    def _regressed(self, times: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """The means, with 0 for a variable of which the program holds no moments."""
        measure, gens = self.occupation, self._subsolution.scaled.ring.gens
        path = np.zeros((len(times), len(variables)))
        for number, part in enumerate(measure.parts):
            here = times >= (float(part.window.opens) if number else -np.inf)
            for column, index in enumerate(variables):
                if measure.knows(index):
                    path[here, column] = part.regression(gens[index], part.window.own_time(times[here]))
        return path.clip(-1, 1)

    @cached_property
    def _followed(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and z, where the states that the program left out follow their rates along the others' means."""
        scaled = self._subsolution.scaled
        grid = np.linspace(-1, 1, _FOLLOWING_STEPS + 1)
        path = self._regressed(grid, range(scaled.ring.ngens))
        path[:, TIME] = grid
        missing = [index for index in scaled.states if not self.occupation.knows(index)]
        rates = {i: Series.of(scaled.rates[i]) for i in missing}
        slopes = {i: Series.of(scaled.rates[i].diff(scaled.ring.gens[i])) for i in missing}
        boxes = scaled.boxes(self.starts)
        path[0, missing] = np.mean([[float(sum(box[i]) / 2) for i in missing] for box in boxes], axis=0)
        for before, point in zip(path, path[1:]):
            point[missing] = before[missing]
            for index in missing:
                # A linearly implicit Euler step, since a sensor's lag may be far shorter than the step.
                damping = _FOLLOWING_STEPS - min(slopes[index](point[None])[0], 0)
                point[index] = np.clip(point[index] + rates[index](point[None])[0] / damping, -1, 1)
        return grid, path

    def __repr__(self) -> str:
        return f"Moments(occupation={self.occupation}, terminal={self.terminal})"
