"""Exact lower bounds on a term over a box, sharp enough to establish that a cost is nonnegative."""

from contextlib import suppress
from fractions import Fraction

from sosctrl.algebra.enclosures.extremes import least, plain_floor
from sosctrl.algebra.polynomials import Polynomial, Range, Sides, degree_of, enclose, fraction
from sosctrl.algebra.terms import Term, parts, total
from sosctrl.algebra.unit_box import on_unit_box
from sosctrl.errors import InvalidInput

_MAX_EXPANDED_VARIABLES = 40


def floor_of(term: Term, box: Sides, frame: Sides) -> Fraction | None:
    """The best of several bounds, if there is any. Polynomials are expanded about the centre of the box `frame`."""
    if term.is_polynomial:
        return _polynomial_floor(term, box, frame)
    summands = parts(term, "sum")
    polynomial_parts = [part for part in summands if part.is_polynomial]
    other_parts = [part for part in summands if not part.is_polynomial]
    best = least(term, box).floor
    polynomial_floor = _polynomial_floor(total(polynomial_parts), box, frame)
    if polynomial_parts and polynomial_floor is not None:
        best = max(best, polynomial_floor + least(total(other_parts), box).floor)
    return best if isinstance(best, Fraction) else None


def _polynomial_floor(term: Term, box: Sides, frame: Sides) -> Fraction | None:
    """As written, as expanded, and by completing squares."""
    floors: list[Fraction | float | None] = [plain_floor(term, box)]
    used = sorted(term.variables)
    if 0 < len(used) <= _MAX_EXPANDED_VARIABLES:
        with suppress(InvalidInput):  # too large to multiply out
            polynomial = on_unit_box(term, frame, used, "The cost")
            sides = [_scaled(box[index], frame[index]) for index in used]
            floors += [enclose(polynomial, sides)[0], _quadratic_minimum(polynomial)]
    return max((floor for floor in floors if isinstance(floor, Fraction)), default=None)


def _scaled(side: Range, frame: Range) -> Range:
    """The side, in the variable that crosses [-1, 1] over the frame."""
    low, high = frame
    width = high - low if high != low else 1
    return (2 * side[0] - low - high) / width, (2 * side[1] - low - high) / width


def _quadratic_minimum(polynomial: Polynomial) -> Fraction | None:
    """The global minimum of a convex quadratic, or None for any other polynomial."""
    if degree_of(polynomial) != 2:
        return None
    for variable in polynomial.ring.gens:
        slope = polynomial.diff(variable)
        curvature = slope.diff(variable).coeff(1)
        if curvature < 0:
            return None
        if curvature > 0:
            polynomial = polynomial - slope**2 / (2 * curvature)
    return fraction(polynomial.coeff(1)) if polynomial.is_ground else None
