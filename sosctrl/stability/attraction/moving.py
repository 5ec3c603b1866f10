"""An equilibrium that moves with the uncertain parameters: runs enter a thin tube around it, and there contract."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.numbers import exact
from sosctrl.dynamics.equilibria.linearisation import followed, gains_at, metric_on
from sosctrl.dynamics.sampling import halton
from sosctrl.problem.syntax.text import replaced
from sosctrl.problem.values import Interval, Named
from sosctrl.proofs.attraction.certificates import Contraction, Shell, halves
from sosctrl.stability.attraction.levels import level_between
from sosctrl.stability.attraction.search import RegionSearch, shortened
from sosctrl.stability.attraction.shells import ShellSearch

MAX_FIT_DEGREE = 3  # of the equilibrium in the parameters; a quadratic V then has degree 6 in them
_FIT_POINTS = 12  # for each parameter, beside the corners
# Shares of the level: a thick tube is the easier to enter, a thin one contracts.
_INNER = tuple(0.5**k for k in range(2, 14))
_SPARE = 1.25  # on a sampled radius or level
_MAX_PIECES = 400  # each takes about a millisecond for a few states


def fitted_rest(search: RegionSearch, degree: int) -> list[sp.Expr]:
    """How far each state's equilibrium is from the nominal one, as a polynomial in the parameters."""
    field, count = search.vector_field, len(search.vector_field.parameters)
    powers = (
        [k for k in itertools.product(range(degree + 1), repeat=count) if 0 < sum(k) <= degree]
        if count < 9
        else []
    )
    if not powers:
        return [sp.S.Zero] * len(field.states)
    low, high = np.array(list(field.ranges.values())).T
    cases = [
        *field.cases,
        *(low + (high - low) * halton(_FIT_POINTS * count, count)),
    ]
    rests = [(case, rest) for case in cases if (rest := followed(field, search.equilibrium, case))]
    shares = (np.array([case for case, _ in rests]) - field.nominal) / (high - low)
    offsets = np.array([list(rest.values()) for _, rest in rests], dtype=float) - search.centre
    weights = np.linalg.lstsq(np.prod(shares[:, None] ** np.array(powers), axis=2), offsets)[0]
    weights[np.abs(weights) < 1e-7 * (field.high - field.low)] = 0
    weights /= np.prod((high - low) ** np.array(powers), axis=1)[:, None]
    deviations = [p - sp.Rational(exact(value)) for p, value in zip(field.parameters, field.nominal)]
    monomials = [math.prod(map(pow, deviations, k)) for k in powers]
    return [
        sp.Add(*(sp.Rational(shortened(w, 6)) * m for w, m in zip(column, monomials))) for column in weights.T
    ]


def shifted(search: RegionSearch, formula: sp.Expr, offsets: Sequence[sp.Expr]) -> sp.Expr:
    """A function of the states, moved along with the equilibrium."""
    return replaced(formula, {x: x - offset for x, offset in zip(search.vector_field.states, offsets)})


def to_own_equilibrium(
    search: RegionSearch,
    formula: sp.Expr,
    offsets: Sequence[sp.Expr],
    rests: np.ndarray,
    precision: float,
    box: Named[Interval] | None = None,
) -> Shell | None:
    """The best level of V. The tube is around the nominal equilibrium plus the offsets."""
    field, shells = search.vector_field, ShellSearch(search, formula, rests, box)
    if shells.box is None:
        return None
    centres = tuple(sp.Rational(c) + offset for c, offset in zip(search.equilibrium.values(), offsets))
    centre_at, gains = (
        field.function(centres),
        gains_at(field, field.box_at(search.equilibrium, field.nominal)),
    )
    least = (
        _SPARE * (shells.low - shells.base) / (shells.high - shells.base) if shells.low < shells.high else 1
    )
    for share in [share for share in _INNER if share > least] + [least] * (_INNER[-1] <= least < 0.8):
        inner = level_between(shells.base, shells.high, share)
        reaches = [
            np.abs(points - centre_at(search.centre, case)[:, None]).max(axis=1, initial=0.0)
            for points, case in zip(shells.inside(inner), field.cases)
        ]
        radii = tuple(float(shortened(_SPARE * reach, 3)) for reach in np.max(reaches, axis=0))
        if search.clock.late or not all(radii):
            return None
        if contraction := _in_pieces(search, Contraction(search.law, centres, radii, gains)):
            claim = Shell(
                shells.local_loop(shells.high), formula, shells.high, inner=inner, contraction=contraction
            )
            return shells.outermost(claim, precision)
    return None


def _in_pieces(search: RegionSearch, claim: Contraction) -> Contraction | None:
    """Halve the parameters' bounds until each piece has a norm in which runs contract."""
    field, rates = search.vector_field, search.vector_field.exact

    def metric(parameters: Any) -> list[list[float]] | None:
        with suppress(NoValue, OverflowError):
            box = claim.box(rates, parameters)
            matrix = metric_on(field, claim.gains, box).tolist()
            return matrix if rates.contract(claim.gains, matrix, box) else None
        return None

    if not all(metric(field.box_at({}, case)) for case in field.cases):
        return None  # the tube is too thick, which no halving mends
    pending, pieces, indices = [rates.box], list[Any](), rates.equations.parameters
    while pending and len(pieces) < _MAX_PIECES:
        if matrix := metric(box := pending.pop()):
            pieces.append(matrix)
        else:
            shares = [(box[i][1] - box[i][0]) / (rates.box[i][1] - rates.box[i][0]) for i in indices]
            pieces.append(shares.index(max(shares)))
            pending += halves(box, indices[pieces[-1]])
    return None if pending else replace(claim, pieces=tuple(pieces))
