"""The occupation and terminal measures, read from the solver's duals, and Algorithm 1."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from sosctrl.algebra.chebyshev import Series
from sosctrl.algebra.numbers import frozen
from sosctrl.dynamics.model import model_of
from sosctrl.hjb.measures.mean_path import MeanPath
from sosctrl.hjb.measures.measure import IntervalMoments, Measure
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import Named
from sosctrl.proofs.inequality import Inequality
from sosctrl.proofs.value.conditions import EndInequality
from sosctrl.proofs.value.subsolution import Subsolution
from sosctrl.relaxation import TIME
from sosctrl.sos.atoms import extract_atoms, moment_matrix
from sosctrl.sos.terms import Terms

_NEGLIGIBLE = 1e-3  # of the terminal measure's unit mass
_MASS_ERROR = 0.1  # if that mass is further from 1, the solver's duals are no measure
_WEIGHT_DIGITS = 3  # atoms whose weights agree so far keep their order, which noise should not decide
# Of the moment matrices in the rank test. The highest that the program holds is used.
_RANK_ORDERS = (3, 2, 1)
_ATOM_ERROR = 1e-2  # in error scales: by how much an atom may break a constraint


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
    def _parts(self) -> list[tuple[Inequality, IntervalMoments]]:
        case = self._subsolution
        intervals = case.intervals
        parts = []
        for condition, proof, dual in zip(case.conditions(), case.proofs, self.duals):
            domain = condition.domain
            interval = intervals[condition.interval]
            blocks = tuple((Terms.of(square.weight(domain)), square.basis) for square in proof.squares)
            unit = case.problem.span * float(interval.share) if condition.kind == "flow" else 1.0
            moments = Series(dual.exponents, frozen(dual.coefficients * unit))
            parts.append((condition, IntervalMoments(interval, moments, dict(domain.pins), blocks)))
        return parts

    @cached_property
    def occupation(self) -> Measure:
        """μ: the time that trajectories spend at each time, state and input."""
        parts = tuple(part for condition, part in self._parts if condition.kind == "flow")
        return Measure(self._subsolution.scaled, parts)

    @cached_property
    def terminal(self) -> tuple[Measure, ...]:
        """μ_τ: where they end, as one measure for each piece of the target or of its boundary."""
        by_piece: dict[int, list[IntervalMoments]] = {}
        for condition, part in self._parts:
            if isinstance(condition, EndInequality):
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
        """About how much the bound would rise if the relaxation's enclosures had no error.

        With σ the multiplier of 1 - e² >= 0, the bound rises by 2 ∫ σ for each unit that the range of e shrinks.
        """
        case = self._subsolution
        if not case.scaled.errors:
            return 0.0
        sides = {1 - case.scaled.ring.gens[index] ** 2 for index in case.scaled.errors}
        total = 0.0
        for (condition, part), proof, dual in zip(self._parts, case.proofs, self.duals):
            unscaled = replace(part, moments=dual)
            for square in proof.squares:
                if square.weight(condition.domain) in sides:
                    total += 2 * np.vdot(square.gram, moment_matrix(unscaled.integrals, square.basis))
        return max(float(total), 0.0) * float(case.scaled.cost_scale)

    @property
    def occupied_pieces(self) -> list[Measure]:
        """The pieces of μ_τ with more than negligible mass."""
        return [piece for piece in self.terminal if piece.mass > _NEGLIGIBLE]

    def estimate(self) -> MomentEstimate | None:
        """Algorithm 1, or None if the duals are not a measure of mass 1, or if every atom breaks a constraint."""
        scaled = self._subsolution.scaled
        pieces = self.occupied_pieces
        masses = [piece.mass for piece in pieces]
        if not abs(sum(masses) - 1) < _MASS_ERROR:
            return None
        own = list(scaled.own_states)
        means = [self._mean_end(piece) for piece in pieces]
        atoms = []
        atomic = True
        for piece, mean in zip(pieces, means):
            found = self._atoms_of(piece, mean)
            if found is None:
                atomic = False
                found = [(piece.mass, mean)]
            for weight, point in found:
                atoms.append(Atom(float(weight), scaled.named(point[own], own)))
        mean = np.average(means, axis=0, weights=masses)
        parameters = scaled.named(mean[scaled.parameters].clip(-1, 1), scaled.parameters)
        atoms = [atom for atom in atoms if self._is_admissible(atom.state, parameters)]
        if not atoms:
            return None
        atoms.sort(key=lambda atom: -round(atom.weight, _WEIGHT_DIGITS))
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
        with_time = model.limits.holding(slice(TIME, TIME + 1))
        with_parameters_or_inputs = model.limits.holding(slice(model.states.stop, None))
        on_states = ~(with_time | with_parameters_or_inputs)
        return bool((breaches[on_states] <= _ATOM_ERROR).all())

    def _mean_end(self, piece: Measure) -> np.ndarray:
        """The mean of z on a piece of μ_τ. Only its states and parameters are set."""
        scaled = self._subsolution.scaled
        mean = np.zeros(scaled.ring.ngens)
        end = 2 * self.occupation.mass / scaled.problem.span - 1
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
        for order in _RANK_ORDERS:
            if order > held:
                continue
            try:
                found = extract_atoms(piece.timeless_integrals, scaled.ring.ngens, states, order)
            except KeyError:
                continue
            if found is None:
                return None
            weights, places = found
            points = np.tile(mean, (len(weights), 1))
            points[:, states] = places
            return list(zip(weights, points))
        return None

    def mean_path(self, times: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """The scaled variables' mean under μ at each scaled time, by polynomial regression on time."""
        return self._path.at(times, variables)

    def activity(self) -> np.ndarray:
        """How much happens in each of many equal stretches of the horizon: time spent, and the mean path's motion."""
        return self._path.activity()

    @cached_property
    def _path(self) -> MeanPath:
        return MeanPath(self.occupation, self.starts)

    def __getstate__(self) -> dict[str, Any]:
        # SymPy's rings do not pickle.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __repr__(self) -> str:
        return f"Moments(occupation={self.occupation}, terminal={self.terminal})"
