"""A plant, its sensors and a law, joined into one system whose law is a function of its state and signals.

The law's memory becomes further states, and each sensor's error a further disturbance. Under sampling the system
is hybrid. Between samples the plant runs under held inputs, while the memory stands still and a clock counts up to
the period. There the inputs and the memory take new values, and the clock starts again. A run begins with a sample.
"""

from collections.abc import Container, Mapping
from typing import Any

import sympy as sp

from sosctrl.algebra.numbers import exact
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Interval, Named


class Interconnection:
    """The states are the plant's, the `memory`, the `held` inputs and the `clock`, in that order.

    The `signals` are the disturbances and then the sensors' `errors`. `formulas` give the inputs before clipping,
    `initial` gives the memory at the start, and `updates` gives the states that jump at a sample.
    """

    def __init__(self, problem: Problem, law: StatedLaw | None, hold: float | None = None) -> None:
        """`hold` is a period for a law that has none of its own."""
        self.problem, self.law = problem, law
        self.period = (law.period if law else None) or hold
        self.memory = tuple(law.memory) if law else ()
        formulas, read = (law.exact, law.reads) if law else (Named[sp.Expr](), set())
        taken = {*problem.scope, *problem.sensors, *self.memory}
        noisy = [name for name, sensor in problem.sensors.items() if sensor.error and name in read]
        self.errors = Named((name, _unused(f"error of {name}", taken)) for name in noisy)
        self.held = Named((u, _unused(f"held {u}", taken)) for u in formulas if self.period)
        self.clock = _unused("clock", taken) if self.period else None
        self.signals = Named(
            {name: disturbance.bounds for name, disturbance in problem.disturbances.items()}
            | {self.errors[y]: (-problem.sensors[y].error, problem.sensors[y].error) for y in noisy}
        )
        self.readings = Named(
            (y, sensor.reads + (sp.Symbol(self.errors[y]) if y in noisy else 0))
            for y, sensor in problem.sensors.items()
        )
        self.formulas = Named((u, self._sensed(formula)) for u, formula in formulas.items())
        rates = {x: self.between_samples(rate) for x, rate in problem.dynamics.items()}
        initial, updates = {}, {}
        for name, memory in law.memory.items() if law else ():
            rates[name] = sp.S.Zero if self.period else self._sensed(memory.rate)
            initial[name] = self._sensed(memory.initial)
            if law and self.period:
                updates[name] = self._sensed(law.memory_step[name])
        for u, name in self.held.items():
            rates[name], updates[name] = sp.S.Zero, problem.symbols[u]
        if self.clock:
            rates[self.clock], updates[self.clock] = sp.S.One, sp.S.Zero
        self.rates, self.initial, self.updates = Named(rates), Named(initial), Named(updates)

    @property
    def is_plain(self) -> bool:
        """Whether it is the plant alone, with no signal, under state feedback."""
        return not (self.signals or self.period) and (self.law is None or self.law.is_state_feedback)

    @property
    def scope(self) -> dict[str, sp.Expr]:
        """What a claim about it may name: all that the problem does, and the memory."""
        return self.problem.scope | {name: sp.Symbol(name) for name in self.memory}

    def symbol(self, name: str) -> sp.Symbol:
        """That of any of its variables."""
        return self.problem.symbols.get(name, sp.Symbol(name))

    def between_samples(self, part: sp.Basic) -> sp.Basic:
        """An expression or a relation of the problem, with each input as the plant feels it."""
        held = {self.problem.symbols[u]: sp.Symbol(name) for u, name in self.held.items()}
        if isinstance(part, sp.Rel):
            return part.func(*(replaced(side, held) for side in part.args), evaluate=False)
        return replaced(part, held)

    def bounds(self, memory: Mapping[str, Interval]) -> Named[Interval]:
        """Those of every state. The memory has none of its own, and takes the given ones."""
        held = {name: self.problem.inputs[u] for u, name in self.held.items()}
        clock = {self.clock: (0.0, self.period)} if self.clock and self.period else {}
        return Named({**self.problem.bounds, **{name: memory[name] for name in self.memory}, **held, **clock})

    def as_problem(self, memory: Mapping[str, Interval], *, costless: bool = False) -> Problem:
        """Its flow as a problem with disturbances and no sensors, within these bounds on the memory.

        A plant with nothing joined to it keeps its costs and its target, unless it is to be `costless`.
        """
        problem = self.problem
        if not (self.errors or self.memory or self.period or costless):
            return problem
        relations: dict[str, Any] = {
            key: list(map(self.between_samples, getattr(problem, key)))
            for key in ("constraints", "assumptions", "initial_set")
        }
        # A constraint cuts the starts unless it holds an input, and a held input is still one.
        held = [sp.Symbol(name) for name in self.held.values()]
        relations["constraints"] = [
            relation for relation in relations["constraints"] if not relation.has(*held)
        ]
        return Problem(
            {self.symbol(name): rate for name, rate in self.rates.items()},
            self.bounds(memory),
            {self.symbol(u): ends for u, ends in problem.inputs.items()},
            disturbances={self.symbol(name): ends for name, ends in self.signals.items()},
            parameters={self.symbol(name): value for name, value in problem.parameters.items()},
            horizon=problem.horizon,
            final_time=problem.final_time,
            running_cost=0,
            **relations,
        )

    def _sensed(self, formula: sp.Expr) -> sp.Expr:
        known = {
            self.problem.symbols[p]: sp.Rational(exact(value)) for p, value in self.problem.constants.items()
        }
        return replaced(replaced(formula, {sp.Symbol(y): value for y, value in self.readings.items()}), known)


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "'"
    return name
