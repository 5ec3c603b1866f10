"""A feedback law as exact formulas, which is all that a proof needs to know of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.balls import NoValue, exponential_integral
from sosctrl.algebra.numbers import exact
from sosctrl.errors import InvalidInput
from sosctrl.problem import statement
from sosctrl.problem.problem import Problem, require_inputs, require_problem
from sosctrl.problem.syntax.text import replaced, to_text
from sosctrl.problem.values import Named

_MAX_MEMORY = 20  # as many as a proof has variables


@dataclass(frozen=True)
class Memory:
    """A state of the law itself. Its `initial` value may use the first readings."""

    rate: sp.Expr
    initial: sp.Expr


@dataclass(frozen=True, eq=False, repr=False, init=False)
class StatedLaw:
    """A formula for each input, which is clipped to that input's bounds unless the input is `switching`.

    The formulas may read sensors, states, t and the law's `memory`, whose rates may also use the clipped inputs.
    """

    problem: Problem
    polynomials: Named[sp.Expr]
    switching: tuple[str, ...]
    exact: Named[sp.Expr]  # the same formulas with their numbers as they were stated, for proofs
    memory: Named[Memory]

    def __init__(
        self, problem: Problem, polynomials: Any, switching: Iterable[str] = (), *, memory: Any = None
    ) -> None:
        require_problem(problem)
        if not hasattr(polynomials, "items"):
            require_inputs(problem, "A law")
            polynomials = {next(iter(problem.inputs)): polynomials}
        given, entries = statement.mapping(polynomials, "The law"), _memory_entries(problem, memory)
        statement.require_known([*given, *(switching := tuple(switching))], problem.inputs, "input")
        scope = problem.scope | {name: sp.Symbol(name) for name in (*problem.sensors, *entries)}
        known = {
            problem.symbols[name]: sp.Rational(exact(value)) for name, value in problem.constants.items()
        }

        def read(text: Any, where: str, banned: Mapping[str, Any], role: str) -> sp.Expr:
            formula = statement.expression(text, scope, where)
            for name in sorted(symbol.name for symbol in formula.free_symbols):
                if name in problem.disturbances:
                    raise InvalidInput(f"{where} uses the disturbance {name}. Add a sensor that reads it.")
                if name in banned:
                    raise InvalidInput(f"{where} uses {role}. It may use only t, states and sensors.")
            return replaced(formula, known)

        for name in problem.inputs:
            if name not in given:
                raise InvalidInput(f"The law gives no formula for the input {name}.")
        stated = Named(
            (u, read(given[u], f"The law for {u}", problem.inputs, "an input")) for u in problem.inputs
        )
        kept = Named(
            (
                name,
                Memory(
                    read(entry["rate"], f"memory.{name}.rate", {}, ""),
                    read(
                        entry["initial"],
                        f"memory.{name}.initial",
                        {**problem.inputs, **entries},
                        "an input or memory",
                    ),
                ),
            )
            for name, entry in entries.items()
        )
        floats = Named((name, statement.with_floats(formula)) for name, formula in stated.items())
        vars(self).update(problem=problem, polynomials=floats, switching=switching, exact=stated, memory=kept)
        if kept and switching:
            raise InvalidInput("A law that switches cannot have memory.")
        if kept and problem.period:
            _ = self.memory_step  # it refuses rates that are not linear

    @property
    def reads(self) -> set[str]:
        """The names in its formulas and in those of its memory."""
        parts = (
            *self.exact.values(),
            *(part for memory in self.memory.values() for part in vars(memory).values()),
        )
        return {symbol.name for part in parts for symbol in part.free_symbols}

    @property
    def period(self) -> float | None:
        """The time for which each input is held, if the law is sampled. A constant law needs no samples."""
        return self.problem.period if self.reads or self.memory else None

    @property
    def has_sensors_or_memory(self) -> bool:
        """Whether it reads a sensor, or has memory."""
        return bool(self.memory or self.reads & set(self.problem.sensors))

    @property
    def is_state_feedback(self) -> bool:
        """Whether the inputs are at all times a function of the true state: no sensor, memory or sampling."""
        return not (self.period or self.has_sensors_or_memory)

    @cached_property
    def memory_step(self) -> Named[sp.Expr]:
        """The memory one period on, under held readings and inputs.

        For m' = A·m + b that is exactly m + Γ·m', with Γ = ∫ exp(A·s) ds over the period. Γ is rounded to floats
        here, once for both proofs and exported code. So rounding moves no equilibrium.
        """
        symbols = [sp.Symbol(name) for name in self.memory]
        rates = [memory.rate for memory in self.memory.values()]
        slopes = [[sp.expand(rate.diff(m)) if rate.has(m) else sp.S.Zero for m in symbols] for rate in rates]
        for name, rate, row in zip(self.memory, rates, slopes):
            if not all(slope.is_Rational for slope in row) or rate.has(self.problem.symbols["t"]):
                raise InvalidInput(
                    f"memory.{name}.rate must be linear in the memory, with constant coefficients and without t, "
                    "since the sensors are sampled. Only then is its step over a period exact."
                )
        matrix = [[Fraction(slope.p, slope.q) for slope in row] for row in slopes]
        try:
            gains = exponential_integral(matrix, exact(self.period or 0))
        except NoValue:
            raise InvalidInput(
                "The memory grows beyond floating point in one period. Check its signs."
            ) from None
        steps = (
            sp.Add(m, *(sp.Rational(g) * rate for g, rate in zip(row, rates)))
            for m, row in zip(symbols, gains)
        )
        return Named(zip(self.memory, steps))

    def texts(self) -> dict[str, Any]:
        """The `feedback` and any `memory`, as exact text in the syntax of problem files."""
        memory = {
            name: {key: to_text(part) for key, part in vars(m).items()} for name, m in self.memory.items()
        }
        feedback = {name: to_text(formula) for name, formula in self.exact.items()}
        return {"feedback": feedback, "memory": memory or None}


def _memory_entries(problem: Problem, memory: Any) -> dict[str, dict[str, Any]]:
    entries = {}
    for name, given in statement.mapping({} if memory is None else memory, "memory").items():
        if name in problem.scope or name in problem.sensors:
            raise InvalidInput(f"The memory {name} has a name that the problem uses. Give it another.")
        entry = statement.mapping(vars(given) if isinstance(given, Memory) else given, f"memory.{name}")
        statement.require_known(entry, ("rate", "initial"), f"key in memory.{name}")
        for key in ("rate", "initial"):
            if key not in entry:
                raise InvalidInput(f"memory.{name}.{key} is missing. Each needs rate and initial.")
        entries[name] = entry
    if len(entries) > _MAX_MEMORY:
        raise InvalidInput(
            f"The law has {len(entries):,} states of memory, above the limit of {_MAX_MEMORY}."
        )
    return entries
