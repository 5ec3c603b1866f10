"""Which stand-ins are worth trying for a problem, and in what order."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from sosctrl.errors import InvalidInput
from sosctrl.problem.problem import Problem, kept_per_problem
from sosctrl.relaxation.design import Design
from sosctrl.relaxation.relaxation import Bounds, Relaxation
from sosctrl.relaxation.translation import require_few_variables


def stand_ins(
    problem: Problem,
    *,
    covering: Sequence[sp.Expr] = (),
    bounds: Bounds = None,
    centre: Mapping[str, Fraction] | None = None,
    affine: bool = False,
) -> list[Relaxation]:
    """The stand-ins that are worth trying, the most promising first.

    They hold within the narrower `bounds`, if given, and also stand in for the expressions in `covering`.
    An `affine` one has only the user's own states. One with a `centre` is affine, and has no error there.
    """
    if covering or bounds or centre:
        return list(_built(problem, covering, bounds, centre, affine))
    return list(_affine(problem) if affine else _all(problem))


@kept_per_problem
def relaxation_of(problem: Problem) -> Relaxation:
    """The problem's most promising stand-in. That of a polynomial problem is the problem itself, scaled."""
    return Relaxation.from_dict(problem, None) if problem.is_polynomial else _all(problem)[0]


@kept_per_problem
def _all(problem: Problem) -> list[Relaxation]:
    return _built(problem, (), None, None, False)


@kept_per_problem
def _affine(problem: Problem) -> list[Relaxation]:
    return _built(problem, (), None, None, True)


def _built(
    problem: Problem,
    covering: Sequence[sp.Expr],
    bounds: Bounds,
    centre: Mapping[str, Fraction] | None,
    affine: bool,
) -> list[Relaxation]:
    require_few_variables(problem)
    built: list[Relaxation] = []
    refusals = []
    for design in _designs(problem, centre or {}, affine):
        try:
            candidate = Relaxation(problem, design, covering, bounds)
        except InvalidInput as refusal:
            refusals.append(refusal)
            continue
        if candidate.to_dict() is None:
            candidate = Relaxation.from_dict(problem, None, covering=covering, bounds=bounds)
        if all(candidate.description != other.description for other in built):
            built.append(candidate)
    if not built:
        raise refusals[0]
    return built


def _designs(problem: Problem, centre: Mapping[str, Fraction], affine: bool) -> Iterator[Design]:
    yield Design(exact=bool(centre), centre=centre)
    yield Design(exact=not centre, centre=centre)
    if not (affine or centre):
        yield Design(added_states=True)
