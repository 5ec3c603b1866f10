"""The feedback that a value function implies: the minimiser of the Hamiltonian H = p·f + φ, with p = ∇v."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, rational
from sosctrl.dynamics.compiling import Function, stacked
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.monomials import Evaluator
from sosctrl.dynamics.policy import Clipped, Policy
from sosctrl.problem.problem import Problem, kept_per_problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.proofs.value.subsolution import Subsolution
from sosctrl.proofs.value.time_intervals import WHOLE, TimeInterval
from sosctrl.relaxation import TIME, Relaxation

# From rows of time, states and parameters to a row for each state.
Costate = Callable[[np.ndarray], np.ndarray]

_REACH = 1.5  # in half-ranges from the centre; further out, the slope of a polynomial means nothing
_NUDGE = 1e-7  # of a state's half-range, for a finite difference
# A grid has about so many points, and between 2 and so many levels of each input.
_GRID_POINTS = 1000
_MAX_LEVELS = 101
_MAX_GRID_POINTS = 4096  # with many inputs, even two levels of each are too many
_HUGE = 1e100  # stands for a value that is undefined
_TINY = 1e-100  # keeps a divisor from being zero
# The price of the worst breach on the grid, in spreads of H.
# No point of a grid meets an equality, so nearness to it is traded against H.
_EQUALITY_PRICE = 1e2
_INEQUALITY_PRICE = 1e6


class Gradient:
    """∇v in the user's states and units, for a v in the time of one interval."""

    def __init__(self, relaxation: Relaxation, value: Polynomial, interval: TimeInterval = WHOLE) -> None:
        self.interval = interval
        self.relaxation = relaxation
        self.value = value * rational(relaxation.cost_scale)
        self.model = model_of(relaxation.problem)
        self._slopes = Evaluator([self.value.diff(relaxation.ring.gens[i]) for i in relaxation.states])
        self._radii = (self.model.high - self.model.low)[self.model.states] / 2

    def __call__(self, sensed: np.ndarray) -> np.ndarray:
        if self.relaxation.curved:
            return self._by_chain_rule(sensed)
        z = self.relaxation.to_unit(sensed.T, range(len(sensed))).T.clip(-_REACH, _REACH)
        return (self._slopes_at(z).T / self._radii).T

    def _by_chain_rule(self, sensed: np.ndarray) -> np.ndarray:
        """∂v/∂x = Σ ∂v/∂z · ∂z/∂x, with ∂z/∂x from a finite difference."""
        relaxation = self.relaxation
        count = len(sensed)
        points = sensed.T.clip(self.model.low[:count], self.model.high[:count])
        z = relaxation.lift(points)
        slopes = self._slopes_at(z.T).T
        rows = []
        for index, radius in zip(relaxation.own_states, self._radii):
            step = _NUDGE * radius
            moved = relaxation.lift(points + np.where(np.arange(count) == index, step, 0.0))
            change = (slopes * (moved - z)[..., list(relaxation.states)]).sum(axis=-1)
            rows.append(change.T / step)
        return np.array(rows)

    def _slopes_at(self, z: np.ndarray) -> np.ndarray:
        if self.interval is not WHOLE:
            z = np.concatenate([self.interval.own_time(z[:1]).clip(-1, 1), z[1:]])
        return self._slopes(z)


class PiecewiseGradient:
    """∇v of a subsolution, from the interval that each point lies in."""

    def __init__(self, case: Subsolution) -> None:
        self.gradients = [Gradient(case.scaled, *pair) for pair in zip(case.polynomials, case.intervals)]
        self.knots = (np.array(case.form.knots) + 1) / 2 * case.problem.span

    def __call__(self, sensed: np.ndarray) -> np.ndarray:
        numbers = np.searchsorted(self.knots, sensed[TIME], side="right")
        first, *others = np.unique(numbers)
        slopes = self.gradients[first](sensed)
        for number in others:
            slopes = np.where(numbers == number, self.gradients[number](sensed), slopes)
        return slopes


@dataclass(frozen=True, eq=False)
class _Minimiser:
    """Each input before clipping, in terms of the user's symbols and the `costates`."""

    costates: list[sp.Symbol]
    formulas: list[sp.Expr]
    switching: list[bool]
    function: Function


def _steered_hamiltonian(problem: Problem, costates: list[sp.Symbol]) -> sp.Expr:
    """The summands of p·f + φ that hold an input, with numbers for the constants."""
    model = model_of(problem)
    inputs = model.symbols[model.inputs]
    known = {problem.symbols[name]: sp.Rational(exact(value)) for name, value in problem.constants.items()}
    parts = []
    for costate, rate in zip([*costates, 1], model.flow):
        steered = sp.Add(*(summand for summand in sp.Add.make_args(rate) if summand.has(*inputs)))
        parts.append(costate * replaced(steered, known))
    return sp.Add(*parts)


@kept_per_problem
def _minimiser_of(problem: Problem) -> _Minimiser | None:
    """Where H is ½ uᵀRu + sᵀu + ... with R constant, it is clip(-R⁻¹s). An input without a square switches.

    That is exact if R is diagonal or no input saturates.
    """
    model = model_of(problem)
    costates = [sp.Dummy() for _ in problem.states]
    inputs = model.symbols[model.inputs]
    hamiltonian = _steered_hamiltonian(problem, costates)
    if not hamiltonian.is_polynomial(*inputs):
        return None
    weight = sp.Matrix([[sp.expand(hamiltonian.diff(u, w)) for w in inputs] for u in inputs])
    if weight.free_symbols:
        return None
    # A concave input is best at an end too, and the slope in the middle of its range says which.
    switching = [bool(weight[k, k] <= 0) for k in range(len(inputs))]
    for k in np.flatnonzero(switching).tolist():
        weight[k, k] = 1
        if sum(entry != 0 for entry in weight[k, :]) > 1:
            return None
    if not weight.is_positive_definite:
        return None
    middles = (sp.Rational(exact(low) + exact(high)) / 2 for low, high in problem.inputs.values())
    where = {u: middle if switches else sp.S.Zero for u, middle, switches in zip(inputs, middles, switching)}
    formulas = list(-weight.inv() * sp.Matrix([hamiltonian.diff(u).xreplace(where) for u in inputs]))
    return _Minimiser(costates, formulas, switching, model.compile(formulas, extra=costates))


class ClosedForm(Clipped):
    """The minimiser in closed form."""

    def __init__(self, model: Model, minimiser: _Minimiser, costate: Costate) -> None:
        super().__init__(model, minimiser.switching)
        self.minimiser = minimiser
        self.costate = costate

    def unclipped(self, sensed: np.ndarray) -> np.ndarray:
        return stacked(self.minimiser.function(*sensed, *self.model.rest, *self.costate(sensed)), sensed[0])

    def formulas(self) -> list[sp.Expr]:
        gradient = self.costate
        assert isinstance(gradient, Gradient)
        relaxation = gradient.relaxation
        model = self.model
        costates = self.minimiser.costates
        formulas = self.minimiser.formulas
        if relaxation.curved or not all(f.is_polynomial(*model.symbols) for f in formulas):
            value = relaxation.expression(gradient.value)
            slopes = {p: value.diff(x) for p, x in zip(costates, model.symbols[model.states])}
            return [formula.xreplace(slopes) for formula in formulas]
        radii = [(exact(high) - exact(low)) / 2 for low, high in model.problem.variables.values()]
        expressions = []
        for formula, switches, radius in zip(formulas, self.switching, radii[model.inputs]):
            total = relaxation.polynomial(formula.xreplace(dict.fromkeys(costates, sp.S.Zero)))
            for p, index in zip(costates, relaxation.own_states):
                slope = gradient.value.diff(relaxation.ring.gens[index]) / rational(radii[index])
                total += relaxation.polynomial(formula.diff(p)) * slope
            # Only the sign of a switch counts. Saved files have it as the slope of the scaled Hamiltonian.
            factor = radius * exact(model.horizon) / relaxation.cost_scale if switches else 1
            expressions.append(relaxation.expression(total * rational(factor)))
        return expressions


class Pointwise:
    """The least value of the Hamiltonian on a grid of inputs that meet the constraints."""

    continuous = False

    def __init__(self, model: Model, costate: Costate) -> None:
        self.model = model
        self.costate = costate
        count = len(model.rest)
        per_input = max(2, min(_MAX_LEVELS, int(_GRID_POINTS ** (1 / count))))
        every_choice = itertools.product(np.linspace(0, 1, per_input), repeat=count)
        shares = np.array(list(itertools.islice(every_choice, _MAX_GRID_POINTS)))
        self.grid = (model.low[model.inputs] * (1 - shares) + model.high[model.inputs] * shares).T

    def __call__(self, sensed: np.ndarray) -> np.ndarray:
        constraints = self.model.constraints
        z = np.array(np.broadcast_arrays(*sensed[..., None], *self.grid))
        rates = self.model.rates_at(z)  # those of the states, and then the running cost
        hamiltonian = (self.costate(sensed)[..., None] * rates[:-1]).sum(axis=0) + rates[-1]
        values = np.nan_to_num(hamiltonian, nan=_HUGE)
        spread = np.ptp(values, axis=-1, keepdims=True) + _TINY
        for residual_bound, is_equality in zip(
            constraints.violations(z).clip(0, _HUGE), constraints.is_equality
        ):
            worst = residual_bound.max(axis=-1, keepdims=True) + _TINY
            price = _EQUALITY_PRICE if is_equality else _INEQUALITY_PRICE
            values = values + price * spread * (residual_bound / worst)
        return self.grid[:, values.argmin(axis=-1)]


def closed_form(relaxation: Relaxation, value: Polynomial) -> Clipped | None:
    """The minimiser of H over the inputs' bounds, if it has a closed form."""
    minimiser = _minimiser_of(relaxation.problem)
    if minimiser is None:
        return None
    return ClosedForm(model_of(relaxation.problem), minimiser, Gradient(relaxation, value))


def minimising_policy(problem: Problem, costate: Costate) -> Policy:
    """The minimiser of H: in closed form where there is one and no constraint holds an input."""
    model = model_of(problem)
    minimiser = _minimiser_of(problem)
    if minimiser is None or model.constraints.holding(model.inputs).any():
        return Pointwise(model, costate)
    return ClosedForm(model, minimiser, costate)


def gradient_policy(relaxation: Relaxation, value: Polynomial) -> Policy:
    """`minimising_policy` for one polynomial v."""
    return minimising_policy(relaxation.problem, Gradient(relaxation, value))
