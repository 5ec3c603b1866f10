"""Real functions of numbered variables, as trees whose constants are exact.

SymPy's own trees are not used for proofs: it takes symbols to be complex, and rewrites a tree whenever it is touched.
The constructors here simplify only in ways that hold wherever the term is defined, and order arguments by
content, so the same function has the same tree in every process.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction

from sosctrl.algebra.balls import nearest_power, nearest_value

SMOOTH = ("sin", "cos", "tan", "exp", "log", "tanh")
KINKS = ("abs", "max", "step")  # `step` occurs only in derivatives: 0 below zero, 1 above, and either at zero


class Term:
    """An operation on `args`. Build one with the functions of this module.

    `value` is the number of a "number", the index of a "variable", and the exponent of a "power".
    A "raise" has its exponent as a second argument. The others are "sum", "product", SMOOTH and KINKS.
    """

    __slots__ = ("args", "digest", "is_polynomial", "is_smooth", "op", "value", "variables")

    def __init__(self, op: str, args: tuple["Term", ...] = (), value: Fraction = Fraction(0)) -> None:
        self.op = op
        self.args = args
        self.value = value
        content = f"{op} {value.numerator:x} {value.denominator:x} ".encode()
        self.digest: bytes = hashlib.sha256(content + b"".join(arg.digest for arg in args)).digest()
        own = [int(value)] if op == "variable" else []
        self.variables: frozenset[int] = frozenset(own).union(*(arg.variables for arg in args))
        whole_power = op == "power" and value.denominator == 1 and value > 0
        algebraic = whole_power or op in ("number", "variable", "sum", "product")
        self.is_polynomial: bool = algebraic and all(arg.is_polynomial for arg in args)
        self.is_smooth: bool = op not in KINKS and all(arg.is_smooth for arg in args)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __add__(self, other: "Term") -> "Term":
        return total([self, other])

    def __sub__(self, other: "Term") -> "Term":
        return total([self, -other])

    def __neg__(self) -> "Term":
        return product([number(-1), self])

    def __mul__(self, other: "Term") -> "Term":
        return product([self, other])

    def __truediv__(self, other: "Term") -> "Term":
        return product([self, power(other, -1)])

    @property
    def is_number(self) -> bool:
        return self.op == "number"


def number(value: Fraction | int) -> Term:
    """A constant."""
    return Term("number", value=Fraction(value))


def variable(index: int) -> Term:
    """The variable with this index."""
    return Term("variable", value=Fraction(index))


ZERO, ONE = number(0), number(1)


def parts(term: Term, op: str) -> tuple[Term, ...]:
    """The summands or factors of a term, which may be its only one."""
    return term.args if term.op == op else (term,)


def split_coefficient(term: Term) -> tuple[Fraction, Term]:
    """c and r such that the term is c·r, and r has no constant factor."""
    first, *rest = parts(term, "product")
    if not first.is_number:
        return Fraction(1), term
    return first.value, _joined("product", rest, ONE)


def split_power(term: Term) -> tuple[Term, Fraction]:
    """The base and the exponent, which may be 1."""
    return (term.args[0], term.value) if term.op == "power" else (term, Fraction(1))


def _joined(op: str, args: list[Term], neutral: Term) -> Term:
    """The operation on the arguments in their one order, with a number first. Of no arguments it is `neutral`."""
    if not args:
        return neutral
    if len(args) == 1:
        return args[0]
    return Term(op, tuple(sorted(args, key=lambda arg: (not arg.is_number, arg.digest))))


def total(terms: Iterable[Term]) -> Term:
    """The sum, with like summands collected."""
    coefficients: dict[Term, Fraction] = defaultdict(Fraction)
    for term in terms:
        for summand in parts(term, "sum"):
            coefficient, rest = split_coefficient(summand)
            coefficients[rest] += coefficient
    return _joined("sum", [product([number(c), rest]) for rest, c in coefficients.items() if c], ZERO)


def product(terms: Iterable[Term]) -> Term:
    """The product, with powers of one base collected. A constant is multiplied into a lone sum."""
    coefficient = Fraction(1)
    exponents: dict[Term, Fraction] = defaultdict(Fraction)
    for factor in (factor for term in terms for factor in parts(term, "product")):
        if factor.is_number:
            coefficient *= factor.value
        else:
            base, exponent = split_power(factor)
            exponents[base] += exponent
    if not coefficient:
        return ZERO
    factors = [power(base, exponent) for base, exponent in exponents.items() if exponent]
    if any(factor.op in ("product", "number") for factor in factors):
        return product([number(coefficient), *factors])
    if coefficient == 1:
        return _joined("product", factors, ONE)
    if len(factors) == 1 and factors[0].op == "sum":
        return total(product([number(coefficient), summand]) for summand in factors[0].args)
    return _joined("product", [number(coefficient), *factors], ONE)


def power(base: Term, exponent: Fraction | int) -> Term:
    """A constant power. Unless the exponent is whole, the base must not be negative."""
    exponent = Fraction(exponent)
    if exponent == 0:
        return ONE
    if exponent == 1:
        return base
    if base.is_number:
        return number(nearest_power(base.value, exponent))
    if base.op == "exp":
        return applied("exp", number(exponent) * base.args[0])
    if base.op == "product" and exponent.denominator == 1:
        return product(power(factor, exponent) for factor in base.args)
    # (a^p)^q is a^(pq) if q is whole, or if a is not negative, as it must be under a root. But (a²)^½ is |a|.
    if base.op == "power" and (exponent.denominator == 1 or base.value.denominator != 1):
        return power(base.args[0], base.value * exponent)
    return Term("power", (base,), exponent)


def raised(base: Term, exponent: Term) -> Term:
    """Any power."""
    if exponent.is_number:
        return power(base, exponent.value)
    return Term("raise", (base, exponent))


def applied(function: str, argument: Term) -> Term:
    """One of the SMOOTH functions, "abs" or "step". Of a constant, it is the nearest float."""
    if argument.is_number and function == "abs":
        return number(abs(argument.value))
    if argument.is_number and function != "step":
        return number(nearest_value(function, argument.value))
    factors = parts(argument, "product")
    if function == "log" and any(factor.op == "exp" for factor in factors):
        rest = product(factor for factor in factors if factor.op != "exp")
        if rest == ONE or not rest.is_number:  # the logarithm of any other constant would be rounded
            exponents = [factor.args[0] for factor in factors if factor.op == "exp"]
            return total([applied("log", rest), *exponents])
    return Term(function, (argument,))


def greatest(terms: Iterable[Term]) -> Term:
    """The maximum."""
    distinct = {part for term in terms for part in parts(term, "max")}
    constants = [term.value for term in distinct if term.is_number]
    args = [term for term in distinct if not term.is_number]
    if constants:
        args.append(number(max(constants)))
    return _joined("max", args, ZERO)


def subterms(*terms: Term) -> Iterator[Term]:
    """Each distinct part of the terms, and the terms themselves, with arguments before what is made of them."""
    seen: set[Term] = set()
    pending = [(term, False) for term in reversed(terms)]
    while pending:
        term, opened = pending.pop()
        if opened:
            yield term
        elif term not in seen:
            seen.add(term)
            pending += [(term, True), *((arg, False) for arg in reversed(term.args))]
