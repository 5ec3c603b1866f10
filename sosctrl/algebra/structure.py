"""What a term is made of: the one quantity that it is a function of, its kinks, and its name."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import rebuilt, substituted
from sosctrl.algebra.extremes import least
from sosctrl.algebra.intervals import Sides
from sosctrl.algebra.numbers import exact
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

_WORK_PER_KINK = 300  # enough for any monotone argument; an undecided kink only costs a helper
_MAX_PAIRS = 10
_MAX_BRANCHES = 16
_LONGEST_NAME = 120


def core_of(term: Term, is_opaque: Callable[[Term], bool], known: dict[Term, Term]) -> Term:
    """The innermost part of which the term is a smooth function. It may be the term itself."""
    if term not in known:
        inner = (
            set()
            if term.op in KINKS or is_opaque(term)
            else {core_of(arg, is_opaque, known) for arg in term.args if arg.variables}
        )
        known[term] = inner.pop() if len(inner) == 1 else term
    return known[term]


def function_of(term: Term, core: Term) -> Term | None:
    """The smooth function f of ARGUMENT with term = f(core), if the term is written as one."""
    unused = variable(-1)
    function = substituted(term, {core: unused})
    return (
        substituted(function, {unused: ARGUMENT})
        if function.variables == {-1} and function.is_smooth
        else None
    )


def normal_form(term: Term) -> tuple[Fraction, Term]:
    """c and r with term = c·r, such that all multiples of a term have the same r."""
    summands = [split_coefficient(summand) for summand in parts(term, "sum")]
    leading, _ = min(summands, key=lambda summand: (summand[1] == ONE, summand[0] == 0, summand[1].digest))
    return (leading, number(1 / leading) * term) if leading else (Fraction(1), term)


def without_idle_kinks(term: Term, box: Sides) -> Term:
    """The same function on the box, without each branch of abs and max that is never taken there."""
    if term.is_smooth:
        return term

    def never_negative(difference: Term) -> bool:
        return least(difference, box, sign_only=True, work=_WORK_PER_KINK).floor >= 0

    done: dict[Term, Term] = {}
    for part in subterms(term):
        done[part] = part
        with suppress(NoValue):
            done[part] = rebuilt(part, [done[arg] for arg in part.args])
        args = list(done[part].args)
        if done[part].op == "abs":
            done[part] = next(
                (signed for signed in (args[0], -args[0]) if never_negative(signed)), done[part]
            )
        elif done[part].op == "max" and len(args) <= _MAX_PAIRS:
            for branch in done[part].args:
                if any(never_negative(other - branch) for other in args if other != branch):
                    args.remove(branch)
            done[part] = greatest(args)
    return done[term]


def branches(term: Term, most: int = _MAX_BRANCHES) -> list[Term]:
    """Terms of which this is the least. So 1 - abs(x) >= 0 becomes two inequalities without a kink."""
    for summand in parts(term, "sum"):
        coefficient, kink = split_coefficient(summand)
        sides = (kink.args[0], -kink.args[0]) if kink.op == "abs" else kink.args
        if kink.op in ("abs", "max") and coefficient < 0 and len(sides) <= most:
            others = term - summand
            return [
                branch
                for side in sides
                for branch in branches(others + number(coefficient) * side, most // len(sides))
            ]
    return [term]


def name_of(term: Term, names: Sequence[str]) -> str:
    """Text that is the same in every process and version. A long one is cut short, and ends in a checksum."""
    texts: dict[Term, str] = {}
    for part in subterms(term):
        text = _spelt(part, [texts[arg] for arg in part.args], names)
        texts[part] = text if len(text) <= _LONGEST_NAME else f"{text[:80]}...#{part.digest.hex()[:12]}"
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
            factors = [
                text if arg.op == "sum" else bare for arg, text, bare in zip(term.args, bracketed, args)
            ]
            return "-" + "*".join(factors[1:]) if factors[0] == "-1" else "*".join(factors)
        case "power":
            return f"{bracketed[0]}^{_number(term.value)}"
        case "raise":
            return "^".join(bracketed)
    return f"{term.op}({', '.join(args)})"


def _number(value: Fraction) -> str:
    if abs(value) < 10**300 and exact(float(value)) == value:
        return repr(float(value)).removesuffix(".0")
    return f"({value})"
