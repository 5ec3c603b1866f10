"""The linearisation at an equilibrium, and the matrices by which its stability or instability is then proved."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import linalg

from sosctrl.algebra.balls import NoValue
from sosctrl.algebra.calculus import derivative
from sosctrl.algebra.enclosures.zeros import has_one_zero
from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Sides
from sosctrl.algebra.terms import subterms
from sosctrl.dynamics.equilibria.field import VectorField
from sosctrl.problem.values import Named
from sosctrl.proofs.attraction.linearised import Instability, vanish

_ROUNDING = 1e-14  # of the Jacobian
_KINK = 1e-6  # a slope that jumps by this share of its row has a kink
_MOVED = 1e-9  # of the bounds
_CONTINUATION = 6  # steps from the nominal parameters to others, so that Newton's method stays on one branch
_SHIFTS = (0.5, 0.83)  # of the leading real part; the second serves if another eigenvalue lies at the first


@dataclass(frozen=True)
class Linearisation:
    """The Jacobian at a point and one `case` of the parameters, with each state in units of its half-range.

    Directions that leave the equality constraints are made to decay, so only the others show in the spectrum.
    The verdict is numerical: "stable", "unstable", "neutral", "kinked", or "moved" if the point is not at rest.
    """

    point: Named[Fraction]
    case: Sequence[float]
    jacobian: np.ndarray
    eigenvalue: complex  # the one furthest to the right
    verdict: str


def linearised(field: VectorField, point: Named[Fraction], case: Sequence[float]) -> Linearisation:
    """From the enclosure of the Jacobian over all that the point's rounding may hide."""
    rates, order, radii = field.exact, len(point), (field.high - field.low) / 2
    centre = field.box_at(point, case)
    box = rates.around(centre, is_exact := vanish(rates.rates, centre))
    try:
        ends = rates.jacobian([*rates.rates, *rates.equalities], box).astype(float) * radii[:, None]
        drift = np.array([float(interval_of(rate, centre)[0]) for rate in rates.rates]) / radii
    except (NoValue, OverflowError):
        return Linearisation(point, case, -np.eye(order), complex("nan"), "kinked")
    # A slope whose enclosure holds 0 is 0, unless there is a kink.
    ends[np.sign(ends[..., 0]) * np.sign(ends[..., 1]) <= 0] *= _has_kink(field, box)
    normals, ends = ends[order:].mean(axis=2), ends[:order] / radii[:, None, None]
    jacobian = ends.mean(axis=2)
    tangent = linalg.null_space(normals, 1e-10) if rates.equalities else np.eye(order)
    reduced = tangent.T @ jacobian @ tangent if tangent.size else -np.eye(1)
    spectrum = linalg.eigvals(reduced)
    leading, size = spectrum[spectrum.real.argmax()], np.abs(spectrum).max()
    along, rows = tangent @ tangent.T, np.abs(jacobian).sum(axis=1)
    tamed = along @ jacobian @ along - size * (np.eye(order) - along)
    if list(case) != field.nominal and (np.abs(drift) > _MOVED * rows + 1e-30).any():
        verdict = "moved"
    elif _has_kink(field, box) and (np.ptp(ends, axis=2).sum(axis=1) > _KINK * rows + 1e-12).any():
        verdict = "kinked"
    elif abs(leading.real) < 1e-30 or _is_rounding(
        leading, reduced, linalg.norm(jacobian) * bool(normals.size)
    ):
        verdict = "neutral"
    elif not is_exact and list(case) == field.nominal and not is_simple(field, point, case):
        verdict = "neutral"  # a multiple root, whose slope of 0 shows only as a tiny one beside it
    else:
        verdict = "stable" if leading.real < 0 else "unstable"
    return Linearisation(point, case, tamed, complex(leading.real, abs(leading.imag)), verdict)


def followed(
    field: VectorField, point: Mapping[str, Fraction], case: Sequence[float]
) -> Named[Fraction] | None:
    """The equilibrium to which the nominal one moves for other parameters, if it does so within the bounds."""
    rest: np.ndarray | None = np.array(list(point.values()), dtype=float)
    for values in np.linspace(field.nominal, case, _CONTINUATION + 1)[1:]:
        if rest is not None:
            rest = field.newton([*field.exact.rates, *field.exact.equalities], rest, values)
    slack = _MOVED * (field.high - field.low)
    if rest is None or (rest < field.low - slack).any() or (rest > field.high + slack).any():
        return None
    return Named(zip(point, map(exact, rest.clip(field.low, field.high))))


def gains_at(field: VectorField, box: Sides) -> tuple[float, ...]:
    """For `ExactRates.stabilised`: each equality then attracts somewhat faster than anything else moves."""
    rates, widths = field.exact, field.high - field.low
    if not rates.equalities:
        return ()
    slopes = rates.jacobian([*rates.rates, *rates.equalities], box).astype(float).mean(axis=2) * widths
    speed = linalg.norm(slopes[: len(widths)] / widths[:, None]) or 1.0
    return tuple(float(f"{2 * speed / (row @ row or 1.0):.3g}") for row in slopes[len(widths) :])


def lyapunov_matrix(jacobian: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The P with JᵀP + PJ = -weights."""
    with warnings.catch_warnings(action="ignore"):  # a poor answer is noticed by whoever uses it
        return linalg.solve_continuous_lyapunov(jacobian.T, -weights)


def metric_on(field: VectorField, gains: Sequence[float], box: Sides, shift: float = 0.0) -> np.ndarray:
    """That matrix for J - shift·I in the middle of the Jacobian's enclosure, with weights that balance it."""
    jacobian = field.exact.jacobian(field.exact.stabilised(gains), box).astype(float).mean(axis=2)
    widths = field.high - field.low
    balanced, (units, _) = linalg.matrix_balance(
        jacobian * widths / widths[:, None], permute=False, separate=True
    )
    matrix = lyapunov_matrix(balanced - shift * np.eye(len(units)), np.eye(len(units)))
    return np.nan_to_num(matrix / np.outer(units * widths, units * widths))


def instability_of(field: VectorField, linear: Linearisation) -> Instability | None:
    """The checked proof that the equilibrium is unstable, if one is found."""
    box = field.box_at(linear.point, linear.case)
    for share in _SHIFTS if linear.eigenvalue.real > 0 and linear.verdict != "kinked" else ():
        with suppress(NoValue, OverflowError):
            gains, shift = gains_at(field, box), share * linear.eigenvalue.real
            matrix = -metric_on(field, gains, box, shift)
            claim = Instability(field.named(linear.point, linear.case), gains, shift, matrix.tolist())
            if claim.holds(field.exact):
                return claim
    return None


def is_stable(field: VectorField, linear: Linearisation) -> bool:
    """Whether it is proved that there is an equilibrium at the point, and that runs close to it converge to it."""
    rates, point = field.exact, field.box_at(linear.point, linear.case)
    with suppress(NoValue, OverflowError):
        gains = gains_at(field, point)
        box = rates.around_zero(rates.stabilised(gains), point)
        if box is not None and rates.keeps_equalities(gains, box):
            return rates.contract(gains, metric_on(field, gains, box).tolist(), box)
    return False


def is_simple(field: VectorField, point: Mapping[str, Fraction], case: Sequence[float]) -> bool:
    """Whether Krawczyk's test finds a zero within the point's rounding, which it cannot if the Jacobian is singular."""
    rates, centre = field.exact, field.box_at(point, case)
    with suppress(NoValue, OverflowError):
        return has_one_zero(rates.stabilised(gains_at(field, centre)), rates.states, rates.around(centre))
    return False


def _has_kink(field: VectorField, box: Sides) -> bool:
    slopes = (derivative(rate, i) for rate in field.exact.rates for i in field.exact.states)
    return any(part.op == "step" and interval_of(part, box) == (0, 1) for part in subterms(*slopes))


def _is_rounding(eigenvalue: complex, matrix: np.ndarray, least_size: float) -> bool:
    """Whether rounding alone could have carried it from the imaginary axis, as it can a repeated eigenvalue."""
    balanced = linalg.matrix_balance(matrix, permute=False)[0]
    on_the_way = (complex(share * eigenvalue.real, eigenvalue.imag) for share in (0.0, 0.37, 0.71))
    distances = (linalg.svdvals(balanced - z * np.eye(len(matrix)))[-1] for z in on_the_way)
    return bool(max(distances) <= _ROUNDING * max(linalg.norm(balanced), least_size))
