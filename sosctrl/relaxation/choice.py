"""Which relaxations are worth trying for a problem, and in what order."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.enclosures.extremes import plain_floor
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.terms import SMOOTH, Term, parts, split_power, subterms, variable
from sosctrl.errors import InvalidInput
from sosctrl.problem.equations import Equations
from sosctrl.problem.floors import equations_of
from sosctrl.problem.problem import Problem, kept_per_problem
from sosctrl.problem.values import Interval
from sosctrl.relaxation.coordinates import LOGARITHM, growth_rate
from sosctrl.relaxation.enclosures import ROUGH_LEVELS
from sosctrl.relaxation.lifting_choices import Lifting
from sosctrl.relaxation.relaxation import Bounds, Relaxation
from sosctrl.relaxation.translation import require_few_variables

_MAX_CANDIDATES = 3  # each one is a further family of programs to try
_MAX_ADDED = 6  # functions that may become states; a program in more would be too large to gain by them
_BULKY = 40  # monomials; with more, a program for a quartic V takes minutes
_FEW_TERMS, _TERMS_PER_STATE = 24, 4  # in the rates; a Gram basis holds each of them
_WIDE = 2  # the ratio of a variable's bounds below which its logarithm is nearly linear
_SMALL, _TINY = Fraction(1, 8), Fraction(1, 2_000)  # of a state's upper bound, as its start
_ORDER, _FAR_ORDER = 4, 6  # of the root for such starts; a higher one gains little, and raises every degree
_MAX_ROOTS = 2  # each root raises the degree of the rates


def relaxations(
    problem: Problem,
    *,
    covering: Sequence[sp.Expr] = (),
    bounds: Bounds = None,
    centre: Mapping[str, Fraction] | None = None,
    affine: bool = False,
) -> list[Relaxation]:
    """The relaxations that are worth trying, the most promising first.

    They hold within the narrower `bounds`, if given, and also relax the expressions in `covering`.
    An `affine` one has only the user's own states. One with a `centre` is affine, and has no error there.
    """
    if covering or bounds or centre:
        first, *others = _built(problem, covering, bounds, centre, affine=affine)
        return [_lightened(first), *others]
    return list(_affine(problem) if affine else _all(problem))


@kept_per_problem
def relaxation_of(problem: Problem) -> Relaxation:
    """The problem's most promising relaxation. That of a polynomial problem is the problem itself, scaled."""
    return Relaxation.from_dict(problem, None) if problem.is_polynomial else _all(problem)[0]


@kept_per_problem
def _all(problem: Problem) -> list[Relaxation]:
    return _built(problem, affine=False)


@kept_per_problem
def _affine(problem: Problem) -> list[Relaxation]:
    return _built(problem, affine=True)


def _built(
    problem: Problem,
    covering: Sequence[sp.Expr] = (),
    bounds: Bounds = None,
    centre: Mapping[str, Fraction] | None = None,
    *,
    affine: bool,
) -> list[Relaxation]:
    require_few_variables(problem)
    built: list[Relaxation] = []
    refusals = []
    reader = equations_of(problem).reader
    is_plain = problem.is_polynomial and all(reader.term(e, "The expression").is_polynomial for e in covering)
    for choices in _liftings(problem, centre or {}, affine, is_plain):
        try:
            candidate = Relaxation(problem, choices, covering, bounds)
        except NoValue:  # a change of coordinates has left an irrational constant
            continue
        except InvalidInput as refusal:
            refusals.append(refusal)
            continue
        if candidate.to_dict() is None:
            candidate = Relaxation.from_dict(problem, None, covering=covering, bounds=bounds)
        if all(candidate.description != other.description for other in built):
            built.append(candidate)
    if not built:
        raise refusals[0]
    return built if is_plain else sorted(built, key=_drawbacks)[:_MAX_CANDIDATES]


def _liftings(
    problem: Problem, centre: Mapping[str, Fraction], affine: bool, is_plain: bool
) -> list[Lifting]:
    """In the order of preference, other things being equal. Relations are exact at a centre for any parameters."""
    prefers_exact = bool(centre)
    own = [Lifting(exact=prefers_exact, centre=centre)]
    if not is_plain:
        own.append(Lifting(exact=not prefers_exact, centre=centre))
    if affine or centre:
        return own
    coordinates = promising_coordinates(equations_of(problem), problem.initial)
    curved = [Lifting(exact=True, coordinates=coordinates)] if coordinates else []
    if is_plain:
        return own + curved
    is_sure = all(order == LOGARITHM or name in problem.initial for name, order in coordinates.items())
    functions = sum(part.op in SMOOTH for part in subterms(*equations_of(problem).terms))
    added = [Lifting(exact=True, added_states=True)] if functions <= _MAX_ADDED else []
    if is_sure:
        return curved + own + added
    return own + curved + added


def is_bulky(relaxation: Relaxation) -> bool:
    """Whether it has enclosures, and so many monomials that rougher ones would serve a proof better."""
    return bool(relaxation.errors) and _monomials(relaxation) > _BULKY


def _monomials(relaxation: Relaxation) -> int:
    """The number of monomials that divide a term of the rates, time aside. Programs grow with its square."""
    terms = {powers[1:] for rate in relaxation.rates for powers in rate}
    return len({low for powers in terms for low in itertools.product(*(range(k + 1) for k in powers))})


def _lightened(relaxation: Relaxation) -> Relaxation:
    """The same with rougher enclosures, if their products would make even the first program very large."""
    lightest = relaxation
    for level in ROUGH_LEVELS:
        if not is_bulky(lightest):
            break
        with suppress(InvalidInput, NoValue):
            lightest = min(lightest, relaxation.at_level(level), key=_monomials)
    return lightest


def _drawbacks(relaxation: Relaxation) -> tuple[int, bool]:
    """Many terms in the rates make every program large, and a coarse enclosure makes every bound weak."""
    terms = {powers[1:] for rate in relaxation.rates for powers in rate}
    few_terms = _FEW_TERMS + _TERMS_PER_STATE * len(relaxation.own_states)
    return len(terms) // few_terms, relaxation.is_coarse


def promising_coordinates(equations: Equations, initial: Mapping[str, Interval]) -> dict[str, int]:
    """A logarithm for each variable whose logarithm or root is taken, and a root for states that grow from little."""
    candidates = {*equations.states, *equations.inputs}
    for comparison in equations.target + equations.constraints:
        if comparison.is_equality:
            candidates -= comparison.term.variables
    arguments = _under_logarithms_and_roots(equations)
    logarithms: dict[str, int] = {}
    roots: dict[str, int] = {}
    for index in sorted(candidates):
        name = equations.names[index]
        low, high = equations.box[index]
        is_state = index in equations.states
        growth = growth_rate(equations.rates[index], index) if is_state else None
        if low < 0 or high < _WIDE * low or (is_state and growth is None):
            continue
        start = exact(initial[name][1]) if name in initial else low
        if low > 0 and variable(index) in arguments:
            logarithms[name] = LOGARITHM
        elif growth is not None and growth.variables and start < _SMALL * high:
            may_grow = plain_floor(-growth, equations.box) < 0
            if may_grow:
                roots[name] = _FAR_ORDER if 0 < start < _TINY * high else _ORDER
    if len(roots) > _MAX_ROOTS:
        return logarithms
    return logarithms | roots


def _under_logarithms_and_roots(equations: Equations) -> set[Term]:
    """The base of each factor of which a logarithm or a root is taken."""
    bases: set[Term] = set()
    for part in subterms(*equations.terms):
        if part.op == "log" or (part.op == "power" and part.value.denominator > 1):
            bases.update(split_power(factor)[0] for factor in parts(part.args[0], "product"))
    return bases
