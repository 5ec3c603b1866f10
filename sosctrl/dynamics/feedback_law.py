"""A closed-form feedback law, in the user's symbols and units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import rational, variables_of
from sosctrl.dynamics.closed_loop import run_closed_loop
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.policy import Clipped
from sosctrl.dynamics.starts import start_of
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.display import Lines, Summarised
from sosctrl.problem.latex import latex_of
from sosctrl.problem.problem import Problem, require_problem
from sosctrl.problem.text import rounded, to_text
from sosctrl.problem.values import Key, Named, number
from sosctrl.relaxation import TIME, relaxation_of


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FeedbackLaw(Summarised):
    """Each input is a polynomial of the states, and perhaps of t, clipped to that input's bounds.

    An input in `switching` is instead at its upper bound where its polynomial is positive, and else at its lower
    bound. The law knows nothing of the target: whoever applies it decides when to stop.
    """

    problem: Problem
    polynomials: Named[sp.Expr]
    switching: tuple[str, ...]

    def __init__(self, problem: Problem, polynomials: Any, switching: Iterable[str] = ()) -> None:
        require_problem(problem)
        if not hasattr(polynomials, "items"):
            polynomials = {next(iter(problem.inputs)): polynomials}
        given = statement.mapping(polynomials, "The law")
        statement.require_known([*given, *(switching := tuple(switching))], problem.inputs, "input")
        stated = {}
        for name in problem.inputs:
            if name not in given:
                raise InvalidInput(f"The law gives no formula for the input {name}.")
            formula = statement.expression(given[name], problem.symbols, f"The law for {name}")
            known = {
                problem.symbols[p]: sp.Rational(exact(each.value))
                for p, each in problem.parameters.items()
                if not each.uncertain
            }
            if variables_of(relaxation_of(problem).polynomial(formula, f"The law for {name}")) & set(
                relaxation_of(problem).inputs
            ):
                raise InvalidInput(f"The law for {name} uses an input. It may use only t and states.")
            stated[name] = statement.with_floats(formula.xreplace(known))
        vars(self).update(problem=problem, polynomials=Named(stated), switching=switching)

    @classmethod
    def of_policy(cls, problem: Problem, policy: Clipped) -> "FeedbackLaw":
        """Undo the scaling of a policy."""
        scaled, polynomials = relaxation_of(problem), {}
        for (name, ends), polynomial, switches in zip(
            problem.inputs.items(), policy.polynomials, policy.switching
        ):
            low, high = (rational(exact(end)) for end in ends)
            polynomials[name] = scaled.expression(
                polynomial if switches else (polynomial + 1) * (high - low) / 2 + low
            )
        return cls(
            problem, polynomials, (name for name, flag in zip(problem.inputs, policy.switching) if flag)
        )

    @cached_property
    def policy(self) -> Clipped:
        """The law in scaled variables, for the package's own use."""
        problem, scaled_polynomials = self.problem, []
        for name, formula in self.polynomials.items():
            low, high = (rational(exact(end)) for end in problem.inputs[name])
            polynomial = relaxation_of(problem).polynomial(
                statement.expression(formula, problem.symbols, "The law")
            )
            scaled_polynomials.append(
                polynomial if name in self.switching else (polynomial - low) * 2 / (high - low) - 1
            )
        return Clipped(scaled_polynomials, [name in self.switching for name in problem.inputs])

    @property
    def feedback(self) -> Named[sp.Expr]:
        """Each input as a SymPy expression, clipping included."""

        def limited(name: str, polynomial: sp.Expr) -> sp.Expr:
            low, high = map(sp.Float, self.problem.inputs[name])
            if name in self.switching:
                return sp.Piecewise((high, sp.Gt(polynomial, 0, evaluate=False)), (low, True), evaluate=False)
            return sp.Min(high, sp.Max(low, polynomial, evaluate=False), evaluate=False)

        return Named((name, limited(name, polynomial)) for name, polynomial in self.polynomials.items())

    @property
    def expression(self) -> sp.Basic:
        """The law as one SymPy expression; a column of them if there are several inputs."""
        formulas = list(self.feedback.values())
        return formulas[0] if len(formulas) == 1 else sp.ImmutableMatrix(formulas)

    @property
    def arguments(self) -> tuple[str, ...]:
        """Every state, then t and any uncertain parameter if the law uses them."""
        used = {symbol.name for formula in self.polynomials.values() for symbol in formula.free_symbols}
        return (*self.problem.states, *(name for name in ("t", *self.problem.uncertain) if name in used))

    @property
    def terms(self) -> int:
        """The number of terms in its longest polynomial."""
        return max(len(sp.Add.make_args(formula)) for formula in self.polynomials.values())

    def __call__(self, state: Any, t: Any = None) -> Any:
        """The input at a state: a mapping or table by name, or an array whose last axis runs over the states.

        With one input the result is a number for each state. With several, its last axis runs over the inputs.
        """
        problem, scaled = self.problem, relaxation_of(self.problem)
        columns = self._columns(state) | ({} if t is None else {"t": t})
        for name in self.arguments:
            if name not in columns:
                raise InvalidInput(f"The law needs a value for {name}.")
        names = scaled.names[: scaled.inputs.start]
        try:
            values = np.stack(
                np.broadcast_arrays(*(np.asarray(columns.get(x, 0), float) for x in names)), axis=-1
            )
        except (TypeError, ValueError):
            raise InvalidInput("The law takes numbers, or arrays of numbers of one shape.") from None
        z = np.moveaxis(scaled.to_unit(values, range(len(names))), -1, 0)
        inputs = scaled.to_user(np.moveaxis(self.policy(z), 0, -1), scaled.inputs)
        inputs = inputs.clip(*np.array(list(problem.inputs.values())).T)
        return inputs[..., 0][()] if len(problem.inputs) == 1 else inputs

    def _columns(self, state: Any) -> dict[str, Any]:
        problem = self.problem
        if hasattr(state, "items"):
            columns = statement.mapping(state, "The state")
            if not hasattr(state, "columns"):
                statement.require_known(columns, (*problem.states, "t", *problem.uncertain), "state")
            return {x: low for x, (low, high) in problem.initial.items() if low == high} | columns
        values = np.asarray(state, dtype=object if isinstance(state, str) else None)
        if len(problem.states) == 1 and (values.ndim < 2 or values.shape[-1] != 1):
            values = values[..., None]
        if values.shape[-1:] != (len(problem.states),):
            raise InvalidInput(f"The law takes ({', '.join(problem.states)}), not {quoted(state)}.")
        return dict(zip(problem.states, np.moveaxis(values, -1, 0)))

    def simulate(
        self, start: Any = None, *, parameters: Mapping[Key, float] | None = None, stop: bool = True
    ) -> Trajectory:
        """Run the closed loop with SciPy until it reaches the target, or with `stop=False` to the horizon."""
        problem, scaled = self.problem, relaxation_of(self.problem)
        given = statement.mapping(parameters or {}, "parameters")
        statement.require_known(given, problem.uncertain, "uncertain parameter")
        values = [number(given.get(name, problem.parameters[name].value), name) for name in problem.uncertain]
        point = scaled.to_unit(
            [*start_of(problem, start).values(), *values], range(TIME + 1, scaled.inputs.start)
        )
        return run_closed_loop(model_of(scaled), self.policy, point[None]).trajectory(to_horizon=not stop)

    def latex(self, digits: int = 17) -> str:
        """The law as LaTeX mathematics, with clipping and units. It needs amsmath."""
        return latex_of(self.problem, self.polynomials, self.switching, digits)

    def _repr_latex_(self) -> str:
        return f"$${self.latex(4)}$$"

    _repr_html_ = None  # type: ignore[assignment]  # Jupyter would prefer it to the formula

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "policy"}

    def _summary(self) -> tuple[str, Lines]:
        lines = []
        for name, formula in self.polynomials.items():
            (low, high), text = self.problem.inputs[name], to_text(rounded(formula, 6))
            text = (
                f"{high:g} if {text} > 0 else {low:g}"
                if name in self.switching
                else f"clip({text}, {low:g}, {high:g})"
            )
            lines.append(
                (
                    f"{name}({', '.join(self.arguments)})",
                    f"{text} {self.problem.units.get(name, '')}".rstrip(),
                )
            )
        return "Feedback law", lines


def require_law(value: object) -> None:
    """Refuse what is no law, such as a solution or the path of a saved law."""
    if not isinstance(value, FeedbackLaw):
        raise InvalidInput(
            f"A {type(value).__name__} is not a law. Use synthesize, load, solution.law or FeedbackLaw(problem, ...)."
        )
