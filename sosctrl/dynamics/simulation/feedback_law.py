"""A closed-form feedback law, in the user's symbols and units."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.policy import Clipped, Written
from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
from sosctrl.dynamics.starts import run_start
from sosctrl.dynamics.trajectory import Trajectory
from sosctrl.errors import InvalidInput, quoted
from sosctrl.problem import statement
from sosctrl.problem.latex import latex_of
from sosctrl.problem.law import StatedLaw
from sosctrl.problem.problem import Problem, require_horizon
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import rounded, to_text
from sosctrl.problem.values import Interval, Key, Named


@dataclass(frozen=True)
class DesignedFor:
    """What the design of a law tells an analysis of it. A law that was written by hand tells nothing."""

    starts: Starts | None = None
    equilibrium: Named[float] | None = None  # the set point, if the law is left on to hold one
    function: sp.Expr | None = None  # its Lyapunov function, or else its value function
    is_lyapunov: bool = False  # whether that function was proved to fall
    domain: Named[Interval] | None = None  # where it should fall, if not all over the bounds
    running_cost: sp.Expr | None = None  # if it is not the problem's


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FeedbackLaw(StatedLaw, Summarised):
    """Each input is a formula in the states, and perhaps of t, clipped to that input's bounds.

    An input in `switching` is instead at its upper bound where its formula is positive, and else at its lower
    bound. The law knows nothing of the target: whoever applies it decides when to stop.
    """

    @classmethod
    def of_policy(cls, problem: Problem, policy: Clipped) -> "FeedbackLaw":
        """The law behind a function of numbers."""
        switching = (name for name, flag in zip(problem.inputs, policy.switching) if flag)
        return cls(problem, dict(zip(problem.inputs, policy.formulas())), switching)

    @property
    def origin(self) -> "FeedbackLaw":
        """The law as it was designed: itself, unless it has been carried over to another problem."""
        return vars(self).get("_origin", self)

    @property
    def designed_for(self) -> DesignedFor:
        """The starts, set point and function of its design. Each kind of designed law gives its own."""
        return DesignedFor() if self.origin is self else self.origin.designed_for

    @cached_property
    def policy(self) -> Clipped:
        """The law as a function of arrays, for the package's own use."""
        switching = [name in self.switching for name in self.problem.inputs]
        return Written(model_of(self.problem), list(self.polynomials.values()), switching)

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
        return max((len(sp.Add.make_args(formula)) for formula in self.polynomials.values()), default=0)

    def __call__(self, state: Any, t: Any = None) -> Any:
        """The input at a state: a mapping or table by name, or an array whose last axis runs over the states.

        With one input the result is a number for each state. With several, its last axis runs over the inputs.
        """
        problem, model = self.problem, model_of(self.problem)
        columns = self._columns(state) | ({} if t is None else {"t": t})
        for name in self.arguments:
            if name not in columns:
                raise InvalidInput(f"The law needs a value for {name}.")
        try:
            rows = [np.asarray(columns.get(name, 0), float) for name in model.names[: model.inputs.start]]
            sensed = np.array(np.broadcast_arrays(*rows))
        except (TypeError, ValueError):
            raise InvalidInput("The law takes numbers, or arrays of numbers of one shape.") from None
        inputs = np.moveaxis(self.policy(sensed), 0, -1)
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
        require_horizon(self.problem, "A simulation")
        row = run_start(self.problem, start, parameters)
        return run_closed_loop(model_of(self.problem), self.policy, row[None]).trajectory(to_horizon=not stop)

    def to_control(self, name: str | None = None, *, all_states: bool = True) -> Any:
        """The law as a static system of python-control, from its `arguments` other than t to the problem's inputs.

        Without `all_states`, it takes only the states that the law reads.
        """
        try:
            import control
        except ImportError:
            raise InvalidInput(
                "to_control needs python-control. Install sosctrl with its [control] extra."
            ) from None
        read = {symbol.name for formula in self.polynomials.values() for symbol in formula.free_symbols}
        unread = {} if all_states else {x: 0.0 for x in self.problem.states if x not in read}
        sensed = [argument for argument in self.arguments if argument != "t" and argument not in unread]

        def output(time: float, _: Any, values: np.ndarray, parameters: Any) -> np.ndarray:
            return np.atleast_1d(self(unread | dict(zip(sensed, values)), time))

        return control.nlsys(None, output, inputs=sensed, outputs=list(self.problem.inputs), name=name)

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
    _ = value.polynomials  # a regulator that was not found holds none, and says why


def law_for(problem: Problem, law: Any) -> FeedbackLaw:
    """A law on this problem, from formulas, or from a law that may have been made for a variant of it.

    A law on another problem keeps its formulas, and is clipped to the narrower of the two problems' input bounds.
    """
    if not isinstance(law, FeedbackLaw):
        return FeedbackLaw(problem, {} if law is None else law)
    if law.problem == problem:
        return law
    formulas = {}
    for name, formula in law.exact.items():
        low, high = law.problem.inputs[name]
        least, greatest = problem.inputs.get(name, law.problem.inputs[name])
        if name in law.switching and (low, high) != (least, greatest):
            raise InvalidInput(
                f"The law switches {name} between {low:g} and {high:g}, which are not its bounds here."
            )
        text = to_text(formula)
        text = f"max({text}, {low!r})" if low > least else text
        formulas[name] = f"min({text}, {high!r})" if high < greatest else text
    adapted = FeedbackLaw(problem, formulas, law.switching)
    vars(adapted).update(_origin=law.origin)
    return adapted
