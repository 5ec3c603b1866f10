"""The worst breach of the bounds and constraints along sampled runs, between the samples too."""

from collections.abc import Callable

import numpy as np

from sosctrl.dynamics.judging import START_TOLERANCE, Judge, relative_to

# From z at the two ends of some steps, z at evenly spaced times within them, by integration.
Magnifier = Callable[[np.ndarray, np.ndarray], np.ndarray]

FINE_SAMPLES = 32  # in a suspect step; straight lines between them err a thousand times less than across it
_REACH = 10  # a dip may be this many times deeper than the steps beside its lowest sample
_ZOOMS = 12  # each narrows the place of a least value to a quarter


def breaches_along(
    limits: Judge,
    z: np.ndarray,
    sizes: np.ndarray,
    magnify: Magnifier | None,
    counted: np.ndarray | None = None,
) -> np.ndarray:
    """By relation, sample and run: the breach there, or in the step that leads there if that is worse.

    `z` is indexed by variable, sample and run, and `sizes` by variable and run. Only the samples that are
    `counted` are looked around. The unit is the error scale at each relation's worst sample.
    """
    violations = limits.violations(z)
    if limits.is_equality.any():
        # The start was accepted to a number of digits, and no input can mend the rest.
        allowed = START_TOLERANCE * limits.terms(z[:, 0])
        forgiven = np.where(limits.is_equality[:, None], np.clip(violations[:, 0], 0, allowed), 0)
        violations = violations - forgiven[:, None]
    else:
        forgiven = np.zeros_like(violations[:, 0])
    if counted is not None:
        violations = np.where(counted, violations, -np.inf)
    runs = np.arange(z.shape[2])
    worst = z[:, violations.argmax(axis=1), runs]  # by variable, relation and run
    units = np.einsum("kkr->kr", limits.error_scales(worst, sizes[:, None]))
    breaches = relative_to(violations, units[:, None])

    # A relation's slope changes along the path, so each broken sample is measured by its own error scale.
    relation, sample, run = np.nonzero((violations > 0) & limits.is_curved[:, None, None])
    own = limits.error_scales(z[:, sample, run], sizes[:, run])[relation, np.arange(len(run))]
    breaches[relation, sample, run] = relative_to(violations[relation, sample, run], own)

    suspect = steps_beside_peaks(violations, 1e-11 * units[:, None])
    for row, landmarks in limits.landmarks.items():
        suspect[row] |= landmarks.steps(z) & np.isfinite(violations[row, 1:])
    relation, step, run = np.nonzero(suspect)
    if magnify is not None and len(step):
        points = _worst_points(limits, relation, magnify(z[:, step, run], z[:, step + 1, run]))
        chosen = relation, np.arange(len(step))
        amounts = limits.violations(points)[chosen] - forgiven[relation, run]
        between = relative_to(amounts, limits.error_scales(points, sizes[:, run])[chosen])
        np.maximum.at(breaches, (relation, step + 1, run), between)
    return breaches


def steps_beside_peaks(violations: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
    """For values by row, sample and run: the steps on either side of each peak that could reach above zero."""
    with np.errstate(invalid="ignore"):
        rises = np.nan_to_num(np.diff(violations, axis=1), posinf=0.0, neginf=0.0)
    before, after = np.pad(rises, ((0, 0), (1, 0), (0, 0))), np.pad(rises, ((0, 0), (0, 1), (0, 0)))
    steepness = np.maximum(before, -after)
    peaks = (before >= 0) & (after <= 0) & (violations + _REACH * steepness > 0)
    peaks &= (steepness > noise) & np.isfinite(violations)
    return (peaks[:, :-1] | peaks[:, 1:]) & np.isfinite(violations[:, 1:])


def _worst_points(limits: Judge, relation: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """Where each step's own relation is worst, on straight lines between its fine samples."""
    steps, last = np.arange(len(relation)), fine.shape[1] - 1

    def at(places: np.ndarray) -> np.ndarray:
        index = np.minimum(places.astype(int), last - 1)
        return fine[:, index, steps] + (places - index) * (fine[:, index + 1, steps] - fine[:, index, steps])

    places = np.repeat(np.arange(last + 1.0)[:, None], len(steps), axis=1)
    places = np.vstack([places, *(landmarks.places(fine) for landmarks in limits.landmarks.values())])
    for zoom in range(_ZOOMS if limits.is_curved[relation].any() else 1):
        best = places[limits.violations(at(places))[relation, :, steps].argmax(axis=1), steps]
        places = (best + np.linspace(-1, 1, 9)[:, None] / 4**zoom).clip(0, last)
    return at(best)
