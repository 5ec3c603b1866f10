"""The sine and cosine of one angle, as a point on the unit circle."""

import math
from collections.abc import Sequence
from fractions import Fraction

from sosctrl.algebra.calculus import substituted
from sosctrl.algebra.polynomials import Polynomial
from sosctrl.algebra.terms import Term, applied, number, subterms, variable
from sosctrl.relaxation.lifting import Lifter

_DIRECTION_GRID = 4096  # any direction gives a valid chord, so it is rounded to keep the numbers short


def free_trigonometric_terms(terms: Sequence[Term], inputs: range) -> set[Term]:
    """The sines and cosines of each input that occurs nowhere else. They can take its place."""
    sinusoids = [part for part in subterms(*terms) if part.op in ("sin", "cos")]
    unused = variable(inputs.stop)
    free = set()
    for index in inputs:
        own_sinusoids = [sinusoid for sinusoid in sinusoids if sinusoid.variables == {index}]
        angles = {sinusoid.args[0] for sinusoid in own_sinusoids}
        if len(angles) != 1:
            continue
        hidden = {sinusoid: applied(sinusoid.op, unused) for sinusoid in own_sinusoids}
        if not any(index in substituted(term, hidden).variables for term in terms):
            free.update(own_sinusoids)
    return free


def constrain_to_circles(lifter: Lifter) -> None:
    """Hold each sine and cosine of one angle to the arc that the angle covers."""
    untied = [extra.term for extra in lifter.extras.made if extra.role != "error"]
    for sine in untied:
        if sine.op != "sin":
            continue
        cosine = applied("cos", sine.args[0])
        if cosine not in untied:
            continue
        circle = lifter.polynomial(sine, "An angle") ** 2 + lifter.polynomial(cosine, "An angle") ** 2 - 1
        chords = _chords(lifter, sine, cosine)
        for sinusoid in (sine, cosine):
            lifter.extras.constrain(sinusoid, nonnegative=chords, zero=(circle,))


def _chords(lifter: Lifter, sine: Term, cosine: Term) -> tuple[Polynomial, ...]:
    """The inequality that cuts off the part of the circle which the angle never reaches, if there is such a part."""
    low, high = lifter.enclosures.range(sine.args[0])
    if high - low >= 2 * math.pi:
        return ()
    middle = float(low + high) / 2
    along = _rounded(math.sin(middle)) * sine + _rounded(math.cos(middle)) * cosine
    least, _ = lifter.enclosures.range(along)
    return (lifter.polynomial(along - number(least), "An angle"),)


def _rounded(value: float) -> Term:
    return number(Fraction(round(value * _DIRECTION_GRID), _DIRECTION_GRID))
