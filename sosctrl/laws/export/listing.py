"""What the three languages share: safe identifiers, the opening comment, and the order of statements."""

import re
from collections.abc import Container, Iterator, Sequence

import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.export.arithmetic import Arithmetic, Spelling
from sosctrl.laws.export.names import is_identifier


class Listing:
    """A law with an identifier for each argument, result, memory and deviation such as G - 100."""

    def __init__(self, law: FeedbackLaw, name: str, reserved: Sequence[str] = ()) -> None:
        self.law, self.name, self.formulas = law, name, law.in_deviations
        self._taken = {name, *reserved}
        names = [*law.arguments, *law.problem.inputs, *law.memory]
        # Each name stays itself where every language allows it, and only then are the others numbered.
        kept = [name for name in names if is_identifier(name) and name not in self._taken]
        self._taken.update(kept)
        self.identifiers = {name: name if name in kept else self.unused("") for name in names}
        self.arguments = [self.identifiers[argument] for argument in law.arguments]
        self.outputs = [self.identifiers[output] for output in law.problem.inputs]
        self.symbols = {law.problem.symbols.get(x, sp.Symbol(x)): self.identifiers[x] for x in names}
        self.deviations: dict[sp.Expr, str] = {}
        for symbol, identifier in self.symbols.items():
            for deviation in self._deviations_of(symbol):
                other = self.symbols.get(symbol - deviation)
                self.deviations[deviation] = self.unused(
                    f"{identifier}_minus_{other}" if other else f"d{identifier}"
                )

    def unused(self, wanted: str) -> str:
        """Take the wanted identifier, or else the first of x1, x2, ... that is free."""
        number = 0
        while not is_identifier(wanted) or wanted in self._taken:
            number += 1
            wanted = f"x{number}"
        self._taken.add(wanted)
        return wanted

    def _deviations_of(self, symbol: sp.Symbol) -> list[sp.Expr]:
        """The factors of the form symbol - number, or symbol - memory."""
        terms = [term for formula in self.formulas.values() for term in sp.Add.make_args(formula)]
        bases = [factor.as_base_exp()[0] for term in terms for factor in sp.Mul.make_args(term)]
        memory = set(map(sp.Symbol, self.law.memory))
        return [
            base
            for base in dict.fromkeys(bases)
            if base.is_Add and (base.as_coeff_Add()[1] == symbol or symbol - base in memory)
        ]

    @property
    def comments(self) -> list[str]:
        """The title, and what each identifier stands for."""
        read = {symbol.name for formula in self.formulas.values() for symbol in formula.free_symbols}
        ending = "If an argument is NaN or infinite, the result is NaN."
        return [self.title, "For research only.", "", *self.legend(read), "", ending]

    @property
    def title(self) -> str:
        """The first line of the comment."""
        return f"Feedback law: {harmless(self.law.problem.name)}".rstrip(": ")

    def legend(self, read: Container[str]) -> Iterator[str]:
        """A line for each identifier, with its role and unit."""
        problem = self.law.problem
        units = {**problem.units, "t": problem.time_unit}
        for name, identifier in self.identifiers.items():
            role = "result" if name in problem.inputs else "memory" if name in self.law.memory else "argument"
            parts = [role, name * (name != identifier), units.get(name, "")]
            if role == "argument" and name not in read:
                parts.append("not needed (pass 0)")
            yield f"{identifier}: " + ", ".join(harmless(part) for part in parts if part)

    def assignments(self, spelling: Spelling) -> Iterator[str]:
        """Each statement that gives the inputs, without its ending.

        Adding zero times the arguments hands on their NaN, and their shape.
        """
        places, firsts = list(self.symbols), {}
        for deviation, identifier in self.deviations.items():
            firsts[deviation] = symbol = next(part for part in deviation.args if part.is_Symbol)
            shift, rest = deviation.as_coeff_Add()
            if rest == symbol:
                yield f"{identifier} = {self.symbols[symbol]} {'-' if shift < 0 else '+'} {abs(float(shift))!r}"
            else:
                yield f"{identifier} = {self.symbols[symbol]} - {self.symbols[symbol - deviation]}"
        names = {**self.deviations, **self.symbols}
        ordered = sorted(names, key=lambda factor: places.index(firsts.get(factor, factor)))
        arithmetic = Arithmetic(spelling, {factor: names[factor] for factor in ordered})
        for name, formula in self.formulas.items():
            u, (low, high) = self.identifiers[name], map(repr, self.law.problem.inputs[name])
            yield f"{u} = {arithmetic.text(formula)}"
            yield f"{u} = {u} + 0.0 {spelling.times} ({' + '.join(self.arguments)})"
            for template in [spelling.switch] if name in self.law.switching else spelling.clip:
                yield template.format(u=u, low=low, high=high)


def harmless(text: str) -> str:
    """ASCII that cannot end, continue or open a comment in any of the languages."""
    text = text.replace("µ", "u").replace("μ", "u")
    return re.sub(r"[^A-Za-z0-9 .,;()/^+_'-]", lambda match: f"<U+{ord(match[0]):04X}>", text)
