"""A closed-form feedback law, in the user's symbols and units.

Every proof holds one, so what runs or typesets a law loads only when it is used.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from sosctrl.errors import InvalidInput, quoted
from sosctrl.files import PathLike
from sosctrl.problem import statement
from sosctrl.problem.envelope import is_saved
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem, require_horizon, require_problem
from sosctrl.problem.starts import Starts
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.syntax.text import rounded, to_text
from sosctrl.problem.values import Interval, Key, Named

if TYPE_CHECKING:
    from sosctrl.dynamics.policy import Clipped
    from sosctrl.dynamics.trajectory import Trajectory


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
    def of_policy(cls, problem: Problem, policy: "Clipped") -> "FeedbackLaw":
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
    def policy(self) -> "Clipped":
        """The law as a function of arrays, for the package's own use."""
        from sosctrl.dynamics.model import model_of
        from sosctrl.dynamics.policy import Written

        if not self.is_state_feedback:
            raise InvalidInput(
                "This needs a law that is a function of the states, and this one is sampled, reads sensors or has "
                "memory. Use simulate, range or safety."
            )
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
        """Every state, then t and any uncertain parameter if the law uses them.

        A law that reads sensors takes every sensor instead, and only the states that it reads.
        """
        problem, used = self.problem, self.reads
        others = [name for name in ("t", *problem.uncertain) if name in used]
        if used & set(problem.sensors):
            return (*problem.sensors, *(name for name in problem.states if name in used), *others)
        return (*problem.states, *others)

    @property
    def in_deviations(self) -> Named[sp.Expr]:
        """`polynomials` as they are exported. A law with a set point writes them in deviations from it."""
        return self.polynomials

    @property
    def terms(self) -> int:
        """The number of terms in its longest polynomial."""
        return max((len(sp.Add.make_args(formula)) for formula in self.polynomials.values()), default=0)

    def __call__(self, state: Any, t: Any = None) -> Any:
        """The input at a state: a mapping or table by name, or an array whose last axis runs over the states.

        With one input the result is a number for each state. With several, its last axis runs over the inputs.
        A law with sensors or memory takes their values in the place of the states. Its memory does not move.
        """
        problem, names = self.problem, (*self.arguments, *self.memory)
        columns = self._columns(state) | ({} if t is None else {"t": t})
        for name in names:
            if name not in columns:
                raise InvalidInput(f"The law needs a value for {name}.")
        try:
            rows = np.broadcast_arrays(*(np.asarray(columns[name], float) for name in names))
        except (TypeError, ValueError):
            raise InvalidInput("The law takes numbers, or arrays of numbers of one shape.") from None
        with np.errstate(all="ignore"):
            values = np.stack([value + np.zeros(rows[0].shape) for value in self._formulas(*rows)], axis=-1)
        low, high = np.array(list(problem.inputs.values())).T
        switched = np.where(np.isnan(values), np.nan, np.where(values > 0, high, low))
        inputs = np.where([name in self.switching for name in problem.inputs], switched, values).clip(
            low, high
        )
        return inputs[..., 0][()] if len(problem.inputs) == 1 else inputs

    @cached_property
    def _formulas(self) -> Callable[..., list[Any]]:
        from sosctrl.dynamics.compiling import compiled

        symbols = [
            self.problem.symbols.get(name, sp.Symbol(name)) for name in (*self.arguments, *self.memory)
        ]
        return compiled(list(self.polynomials.values()), symbols, {})

    def _columns(self, state: Any) -> dict[str, Any]:
        problem = self.problem
        if hasattr(state, "items"):
            columns = statement.mapping(state, "The state")
            if not hasattr(state, "columns"):
                known = (*problem.states, "t", *problem.uncertain, *problem.sensors, *self.memory)
                statement.require_known(columns, known, "state")
            return {x: low for x, (low, high) in problem.initial.items() if low == high} | columns
        names = [name for name in (*self.arguments, *self.memory) if name not in ("t", *problem.uncertain)]
        values = np.asarray(state, dtype=object if isinstance(state, str) else None)
        if len(names) == 1 and (values.ndim < 2 or values.shape[-1] != 1):
            values = values[..., None]
        if values.shape[-1:] != (len(names),):
            raise InvalidInput(f"The law takes ({', '.join(names)}), not {quoted(state)}.")
        return dict(zip(names, np.moveaxis(values, -1, 0)))

    def simulate(
        self, start: Any = None, *, parameters: Mapping[Key, float] | None = None, stop: bool = True
    ) -> "Trajectory":
        """Run the closed loop with SciPy until it reaches the target, or with `stop=False` to the horizon."""
        from sosctrl.dynamics.model import model_of
        from sosctrl.dynamics.simulation.closed_loop import run_closed_loop
        from sosctrl.dynamics.starts import run_start

        require_horizon(self.problem, "A simulation")
        if not self.is_state_feedback:
            # Such a law is left on. The simulator of single runs builds on this module.
            return import_module("sosctrl").simulate(self, start, parameters=parameters)
        row = run_start(self.problem, start, parameters)
        return run_closed_loop(model_of(self.problem), self.policy, row[None]).trajectory(to_horizon=not stop)

    def to_control(self, name: str | None = None, *, all_states: bool = True) -> Any:
        """The law as a system of python-control, from its `arguments` other than t to the problem's inputs.

        Its states are the law's memory, which starts at the system's `initial_state`. It is in discrete time if it
        has sensors or memory and a period. Without `all_states`, it takes only the plant's states that the law reads.
        """
        from sosctrl.dynamics.simulation.control_system import control_system

        return control_system(self, self.arguments, name, all_states)

    def latex(self, digits: int = 17) -> str:
        """The law as LaTeX mathematics, with clipping, memory and units. It needs amsmath."""
        from sosctrl.problem.feedback.latex import latex_of

        return latex_of(self, self.polynomials, digits)

    def _repr_latex_(self) -> str:
        return f"$${self.latex(4)}$$"

    _repr_html_ = None  # type: ignore[assignment]  # Jupyter would prefer it to the formula

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("policy", "_formulas", "memory_step")
        }

    def _summary(self) -> tuple[str, Lines]:
        lines = []
        for name in self.polynomials:
            (low, high), text = self.problem.inputs[name], _shown(self.exact[name])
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
        for name, memory in self.memory.items():
            rate, initial = _shown(memory.rate), _shown(memory.initial)
            lines.append(("memory", f"{name}' = {rate}, from {initial}"))
        return "Feedback law", lines


def _shown(formula: sp.Expr) -> str:
    """Exactly if that is short, and else to six digits, and saying so."""
    exactly, roughly = to_text(formula), to_text(rounded(statement.with_floats(formula), 6))
    return exactly if len(exactly) <= len(roughly) + 10 else f"about {roughly}"


def require_law(value: object) -> None:
    """Refuse what is no law, such as a solution or the path of a saved law."""
    if not isinstance(value, FeedbackLaw):
        raise InvalidInput(
            f"A {type(value).__name__} is not a law. Use synthesize, load, solution.law or FeedbackLaw(problem, ...)."
        )
    _ = value.polynomials  # a regulator that was not found holds none, and says why


def law_for(problem: Problem, law: Any) -> FeedbackLaw:
    """A law on this problem, from formulas, a law file, or a law that may have been made for a variant of it.

    A law on another problem keeps its formulas, and is clipped to the narrower of the two problems' input bounds.
    """
    if isinstance(law, os.PathLike) or (
        isinstance(law, str) and (is_saved(law) or law.lower().endswith(".toml"))
    ):
        return load_law(problem, law)
    if isinstance(law, str) or (isinstance(law, list | tuple) and all(isinstance(part, str) for part in law)):
        from sosctrl.problem.feedback.form import typed_formulas

        law = typed_formulas([law] if isinstance(law, str) else law)
    if not isinstance(law, FeedbackLaw):
        return FeedbackLaw(problem, {} if law is None else law)
    if law.problem == problem:
        return law
    if law.memory and any(problem.inputs.get(u, ends) != ends for u, ends in law.problem.inputs.items()):
        raise InvalidInput("The law's memory follows its clipped inputs, whose bounds are not the same here.")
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
    adapted = FeedbackLaw(problem, formulas, law.switching, memory=law.memory)
    vars(adapted).update(_origin=law.origin)
    return adapted


def load_law(problem: Problem, path: PathLike) -> FeedbackLaw:
    """The law in a TOML law file, or a saved law or regulator, on this problem."""
    from sosctrl.problem.feedback.form import LawForm

    require_problem(problem)
    if not isinstance(path, str | os.PathLike):
        raise InvalidInput(f"A law file is a path, not {quoted(path)}.")
    if is_saved(path):
        # Only the layer that opens saved files knows each kind of them.
        return law_for(problem, import_module("sosctrl.saved.opening").saved_law(path))
    return FeedbackLaw(problem, **LawForm.read(problem, path).arguments())


def problem_and_law(problem: Any, law: Any) -> tuple[Problem, Any]:
    """A law may stand in the place of its problem, and is then the law unless another is given."""
    if isinstance(problem, FeedbackLaw):
        return problem.problem, problem if law is None else law
    require_problem(problem)
    return problem, law
