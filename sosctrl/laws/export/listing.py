"""What the three languages share: safe identifiers, the opening comment, and the order of statements."""

import re
from collections.abc import Container, Iterator, Sequence

import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.laws.export.arithmetic import Arithmetic, Spelling
from sosctrl.laws.export.names import is_identifier


class Listing:
    """A law with an identifier for each argument, result and deviation such as G - 100."""

    def __init__(self, law: FeedbackLaw, name: str) -> None:
        problem, self.law, self.name = law.problem, law, name
        self.formulas = getattr(law, "in_deviations", law.polynomials)
        self.identifiers = _identifiers([*law.arguments, *problem.inputs], name)
        self.arguments = [self.identifiers[argument] for argument in law.arguments]
        self.outputs = [self.identifiers[output] for output in problem.inputs]
        self.deviations: dict[sp.Expr, str] = {}
        for argument in law.arguments:
            for deviation in self._deviations_of(problem.symbols[argument]):
                taken = (name, *self.identifiers.values(), *self.deviations.values())
                self.deviations[deviation] = _unused(f"d{self.identifiers[argument]}", taken)

    def _deviations_of(self, symbol: sp.Symbol) -> list[sp.Expr]:
        """The factors of the form symbol - number."""
        terms = [term for formula in self.formulas.values() for term in sp.Add.make_args(formula)]
        bases = [factor.as_base_exp()[0] for term in terms for factor in sp.Mul.make_args(term)]
        return [base for base in dict.fromkeys(bases) if base.is_Add and base.as_coeff_Add()[1] == symbol]

    @property
    def comments(self) -> list[str]:
        """The title, and what each identifier stands for."""
        problem = self.law.problem
        units = {**problem.units, "t": problem.time_unit}
        read = {symbol.name for formula in self.formulas.values() for symbol in formula.free_symbols}
        lines = [f"Feedback law: {_harmless(problem.name)}".rstrip(": "), "For research only.", ""]
        for name, identifier in self.identifiers.items():
            role = "result" if name in problem.inputs else "argument"
            parts = [role, name * (name != identifier), units.get(name, "")]
            if role == "argument" and name not in read:
                parts.append("not needed (pass 0)")
            lines.append(f"{identifier}: " + ", ".join(_harmless(part) for part in parts if part))
        return [*lines, "", "If an argument is NaN or infinite, the result is NaN."]

    def assignments(self, spelling: Spelling, clip: Sequence[str], switch: str) -> Iterator[str]:
        """Each statement, without its ending. `clip` and `switch` are templates in u, low and high.

        They must leave NaN as it is. Adding zero times the arguments hands on their NaN, and their shape.
        """
        symbols = {self.law.problem.symbols[x]: self.identifiers[x] for x in self.law.arguments}
        for deviation, identifier in self.deviations.items():
            shift, symbol = deviation.as_coeff_Add()
            yield f"{identifier} = {symbols[symbol]} {'-' if shift < 0 else '+'} {abs(float(shift))!r}"
        names = {**self.deviations, **symbols}
        arithmetic = Arithmetic(
            spelling, dict(sorted(names.items(), key=lambda entry: self._place(entry[0])))
        )
        for name, formula in self.formulas.items():
            u, (low, high) = self.identifiers[name], map(repr, self.law.problem.inputs[name])
            yield f"{u} = {arithmetic.text(formula)}"
            yield f"{u} = {u} + 0.0 {spelling.times} ({' + '.join(self.arguments)})"
            for template in [switch] if name in self.law.switching else clip:
                yield template.format(u=u, low=low, high=high)

    def _place(self, factor: sp.Expr) -> int:
        (symbol,) = factor.free_symbols
        return self.law.arguments.index(symbol.name)


def _identifiers(names: Sequence[str], function: str) -> dict[str, str]:
    """Each name itself where every language allows it, and otherwise a numbered one."""
    chosen = {name: name for name in names if is_identifier(name) and name != function}
    for name in names:
        if name not in chosen:
            chosen[name] = _unused("", (function, *chosen.values()))
    return {name: chosen[name] for name in names}


def _unused(wanted: str, taken: Container[str]) -> str:
    """The wanted identifier, or else the first of x1, x2, ... that is free."""
    number = 0
    while not is_identifier(wanted) or wanted in taken:
        number += 1
        wanted = f"x{number}"
    return wanted


def _harmless(text: str) -> str:
    """ASCII that cannot end, continue or open a comment in any of the languages."""
    text = text.replace("µ", "u").replace("μ", "u")
    return re.sub(r"[^A-Za-z0-9 .,;()/^+_'-]", lambda match: f"<U+{ord(match[0]):04X}>", text)
