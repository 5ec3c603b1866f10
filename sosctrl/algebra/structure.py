"""What a term is made of: the one quantity that it is a function of, its kinks, and its name."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import rebuilt, substituted
from sosctrl.algebra.enclosures.extremes import least
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Sides
from sosctrl.algebra.terms import (
    KINKS,
    ONE,
    Term,
    greatest,
    number,
    parts,
    split_coefficient,
    subterms,
    variable,
)

ARGUMENT = variable(0)  # of a function of one variable

_WORK_PER_KINK = 300  # enough for any monotone argument; an undecided kink only costs a variable
_MAX_COMPARED = 10  # arguments of a maximum, since each is compared with each other
_MAX_BRANCHES = 16
# Saved relaxations list terms by name, so these are part of the file format.
_LONGEST_NAME = 120
_KEPT_LETTERS = 80
_CHECKSUM_DIGITS = 12

_LARGEST_FLOAT = 10**300  # safely below where a float overflows


def core_of(term: Term, is_opaque: Callable[[Term], bool], known: dict[Term, Term]) -> Term:
    """The innermost part of which the term is a smooth function. It may be the term itself."""
    if term not in known:
        cores = set()
        if term.op not in KINKS and not is_opaque(term):
            cores = {core_of(arg, is_opaque, known) for arg in term.args if arg.variables}
        known[term] = cores.pop() if len(cores) == 1 else term
    return known[term]


def function_of(term: Term, core: Term) -> Term | None:
    """The smooth function f of ARGUMENT with term = f(core), if the term is written as one."""
    unused = variable(-1)  # ARGUMENT itself could be mistaken for time
    function = substituted(term, {core: unused})
    if function.variables != unused.variables or not function.is_smooth:
        return None
    return substituted(function, {unused: ARGUMENT})


def normal_form(term: Term) -> tuple[Fraction, Term]:
    """c and r with term = c·r, such that all multiples of a term have the same r."""

    def rank(summand: tuple[Fraction, Term]) -> tuple[bool, bool, bytes]:
        """An order that scaling keeps, with the constant last."""
        coefficient, rest = summand
        return rest == ONE, coefficient == 0, rest.digest

    leading, _ = min(map(split_coefficient, parts(term, "sum")), key=rank)
    if leading == 0:
        return Fraction(1), term
    return leading, number(1 / leading) * term


def without_idle_kinks(term: Term, box: Sides) -> Term:
    """The same function on the box, without each branch of abs and max that is never taken there."""
    if term.is_smooth:
        return term
    done: dict[Term, Term] = {}
    for part in subterms(term):
        try:
            simpler = rebuilt(part, [done[arg] for arg in part.args])
        except NoValue:
            simpler = part
        done[part] = _without_idle_branches(simpler, box)
    return done[term]


def _without_idle_branches(term: Term, box: Sides) -> Term:
    """The same, for the term's own operation alone."""

    def never_negative(difference: Term) -> bool:
        return least(difference, box, sign_only=True, work=_WORK_PER_KINK).floor >= 0

    if term.op == "abs":
        for signed in (term.args[0], -term.args[0]):
            if never_negative(signed):
                return signed
    if term.op == "max" and len(term.args) <= _MAX_COMPARED:
        kept = list(term.args)
        for branch in term.args:
            if any(never_negative(other - branch) for other in kept if other != branch):
                kept.remove(branch)
        return greatest(kept)
    return term


def branches(term: Term, most: int = _MAX_BRANCHES) -> list[Term]:
    """Terms of which this is the least. So 1 - abs(x) >= 0 becomes two inequalities without a kink."""
    for summand in parts(term, "sum"):
        coefficient, kink = split_coefficient(summand)
        sides = (kink.args[0], -kink.args[0]) if kink.op == "abs" else kink.args
        if kink.op in ("abs", "max") and coefficient < 0 and len(sides) <= most:
            others = term - summand
            found = []
            for side in sides:
                found += branches(others + number(coefficient) * side, most // len(sides))
            return found
    return [term]


def name_of(term: Term, names: Sequence[str]) -> str:
    """Text that is the same in every process and version. A long one is cut short, and ends in a checksum."""
    texts: dict[Term, str] = {}
    for part in subterms(term):
        text = _spelt(part, [texts[arg] for arg in part.args], names)
        if len(text) > _LONGEST_NAME:
            text = f"{text[:_KEPT_LETTERS]}...#{part.digest.hex()[:_CHECKSUM_DIGITS]}"
        texts[part] = text
    return texts[term]


def _spelt(term: Term, args: list[str], names: Sequence[str]) -> str:
    bracketed = [
        f"({text})" if arg.op in ("sum", "product", "power") else text for arg, text in zip(term.args, args)
    ]
    match term.op:
        case "number":
            return _number(term.value)
        case "variable":
            return names[int(term.value)]
        case "sum":
            return " + ".join(args).replace("+ -", "- ")
        case "product":
            factors = [f"({text})" if arg.op == "sum" else text for arg, text in zip(term.args, args)]
            if factors[0] == "-1":
                return "-" + "*".join(factors[1:])
            return "*".join(factors)
        case "power":
            return f"{bracketed[0]}^{_number(term.value)}"
        case "raise":
            return "^".join(bracketed)
    return f"{term.op}({', '.join(args)})"


def _number(value: Fraction) -> str:
    if abs(value) < _LARGEST_FLOAT and exact(float(value)) == value:
        return repr(float(value)).removesuffix(".0")
    return f"({value})"
