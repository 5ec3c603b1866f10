"""Between SymPy expressions and terms."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import sympy as sp

from sosctrl.algebra import terms
from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.limits import MAX_BITS
from sosctrl.algebra.numbers import bits_of, exact
from sosctrl.algebra.terms import Term
from sosctrl.errors import InvalidInput

FUNCTIONS = {
    **{name: getattr(sp, name) for name in terms.SMOOTH},
    "abs": sp.Abs,
    "min": sp.Min,
    "max": sp.Max,
}
NAMES = {function: name for name, function in FUNCTIONS.items()}
_CONSTANTS = {sp.pi: exact(math.pi), sp.E: exact(math.e)}

Sign = Literal["nonzero", "positive", "nonnegative"]


@dataclass(frozen=True)
class Need:
    """The expression `source`, a part of `where`, is defined only where `argument` has this sign."""

    source: sp.Expr
    where: str
    argument: Term
    sign: Sign


class Reader:
    """Turns expressions into terms, and notes in `needs` what must hold for them to be defined, inner parts first.

    An irrational constant, such as pi or log(2), stands for the nearest float.
    """

    def __init__(self, variables: Sequence[sp.Symbol], constants: Mapping[sp.Symbol, float]) -> None:
        self.needs: list[Need] = []
        self._read = {symbol: terms.variable(index) for index, symbol in enumerate(variables)}
        self._read |= {symbol: terms.number(exact(value)) for symbol, value in constants.items()}
        self._read |= {symbol: terms.number(value) for symbol, value in _CONSTANTS.items()}

    def term(self, node: sp.Expr, where: str) -> Term:
        """The expression as a term."""
        if node.is_Rational:
            return terms.number(Fraction(node.p, node.q))
        if node.is_Float:
            return terms.number(exact(node))
        if node not in self._read:
            args = [self.term(arg, where) for arg in node.args]
            try:
                term = self._combined(node, args, where)
            except NoValue:
                raise InvalidInput(f"{where} {_fault(node, args)}. Check the parameter values.") from None
            coefficient, _ = terms.split_coefficient(term)
            if bits_of(coefficient) > MAX_BITS:
                raise InvalidInput(f"{where} computes numbers that are too large.")
            self._read[node] = term
        return self._read[node]

    def difference(self, relation: sp.Rel, where: str) -> Term:
        """The term that the relation holds to be nonnegative, or zero."""
        difference = self.term(relation.lhs, where) - self.term(relation.rhs, where)
        return -difference if relation.rel_op == "<=" else difference

    def _combined(self, node: sp.Expr, args: list[Term], where: str) -> Term:
        def need(argument: Term, sign: Sign) -> None:
            if not argument.is_number:
                self.needs.append(Need(node, where, argument, sign))

        if node.is_Add:
            return terms.total(args)
        if node.is_Mul:
            return terms.product(args)
        if node.is_Pow:
            base, exponent = args
            if not exponent.is_number:
                if base.is_number and base.value < 0:
                    raise NoValue
                need(base, "nonnegative")
                # Where the base is zero, the exponent must be positive.
                self.needs.append(Need(node, where, terms.greatest(args), "positive"))
            elif exponent.value.denominator != 1:
                need(base, "positive" if exponent.value < 0 else "nonnegative")
            elif exponent.value < 0:
                need(base, "nonzero")
            return terms.raised(base, exponent)
        name = NAMES.get(node.func)
        if name is None:
            raise InvalidInput(
                f"{where} holds {str(node)[:60]}, which is no variable or function of the problem."
            )
        if name == "max":
            return terms.greatest(args)
        if name == "min":
            return -terms.greatest(-arg for arg in args)
        if name == "log":
            need(args[0], "positive")
        if name == "tan":
            need(terms.applied("cos", args[0]), "nonzero")
        return terms.applied(name, args[0])


def _fault(node: sp.Expr, args: list[Term]) -> str:
    """Why a constant has no value."""
    if node.is_Pow and args[0] == terms.ZERO:
        return "divides by zero"
    if node.is_Pow and args[0].value < 0 and (not args[1].is_number or args[1].value.denominator != 1):
        return "takes a root that is not a finite real number"
    if node.func is sp.log and args[0].value <= 0:
        return "takes the logarithm of a number that is not positive"
    return "computes numbers that are too large"


def expression_of(term: Term, variables: Sequence[sp.Expr]) -> sp.Expr:
    """The term in SymPy, with the given expressions for its variables."""
    done: dict[Term, sp.Expr] = {}
    for part in terms.subterms(term):
        args = [done[arg] for arg in part.args]
        match part.op:
            case "number":
                done[part] = sp.Rational(part.value)
            case "variable":
                done[part] = variables[int(part.value)]
            case "sum":
                done[part] = sp.Add(*args)
            case "product":
                done[part] = sp.Mul(*args)
            case "power":
                done[part] = sp.Pow(args[0], sp.Rational(part.value))
            case "raise":
                done[part] = sp.Pow(*args)
            case name:
                done[part] = FUNCTIONS[name](*args, evaluate=False)
    return done[term]
