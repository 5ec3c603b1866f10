"""Where a trajectory can be while it runs and when it ends: the whole target, or only where it is entered."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from sosctrl.algebra.polynomials import Polynomial, degree_of, enclose, pinned, variables_of
from sosctrl.algebra.sets import UNIT, Relations, domain_of
from sosctrl.relaxation import TIME, Box, Relaxation

_MAX_PIECES = 8


@dataclass(frozen=True)
class Cut:
    """The entry cut, for starts outside the target.

    `face` numbers a face of the target that the starts lie beyond and that lies wholly in the target, so that
    trajectories stay on their side of it and end on it. With None they may end on any face.
    """

    face: int | None = None


def faces(scaled: Relaxation) -> tuple[Polynomial, ...]:
    """Polynomials g such that the target is where every g >= 0."""
    return scaled.target.faces


def lies_beyond(face: Polynomial, box: Box) -> bool:
    """Whether face < 0 on the box, except on a set of measure zero where it vanishes."""
    sides = [box.get(i, UNIT) for i in range(face.ring.ngens)]
    there = pinned(face, {i: low for i, (low, high) in box.items() if low == high})
    highest = enclose(there, sides)[1]
    # A single parameter value can decide a best case, so no exception is made among parameters.
    return highest < 0 or (highest == 0 and bool(there) and variables_of(there) <= set(box))


@lru_cache(maxsize=256)
def is_whole_face(scaled: Relaxation, index: int) -> bool:
    """Whether every point where this face vanishes is in the target."""
    every = faces(scaled)
    face = every[index]
    remainders = (other.rem(face) for other in every) if not face.is_ground else ()
    return not face.is_ground and all(enclose(rest, scaled.box)[0] >= 0 for rest in remainders)


def entry_cut(scaled: Relaxation, boxes: Sequence[Box]) -> Cut | None:
    """The tightest cut that is sound for all of these starts, or None."""
    options = [Cut(index) for index in range(len(faces(scaled)))] + [Cut()]
    return next((cut for cut in options if is_sound(scaled, cut, boxes)), None)


def is_sound(scaled: Relaxation, cut: Cut, boxes: Sequence[Box]) -> bool:
    """Whether a bound that uses the cut holds for these starts."""
    every = faces(scaled)
    if not scaled.stops_at_entry:
        return False
    if cut.face is not None:
        return is_whole_face(scaled, cut.face) and all(lies_beyond(every[cut.face], box) for box in boxes)
    # A trajectory can meet an equality without crossing any inequality.
    return not scaled.target.equalities and all(any(lies_beyond(g, box) for g in every) for box in boxes)


def can_wait(scaled: Relaxation, boxes: Sequence[Box]) -> bool:
    """Whether every trajectory from these starts can be put off until it ends at the horizon, at no cost.

    Nothing may depend on time, and under the inputs nearest to zero each start must be an admissible rest point.
    """
    data = (*scaled.rates, scaled.running_cost, scaled.terminal_cost)
    if scaled.fixed_time or TIME in variables_of(*data, *(scaled.target & scaled.constraints).polynomials):
        return False
    if scaled.helpers or scaled.curved:
        return False  # their values at rest are not known exactly
    if any(low < high for box in boxes for low, high in box.values()):
        return False
    limits = zip(scaled.own_inputs, scaled.problem.inputs.values())
    resting = {index: scaled.exactly(index, min(max(0.0, low), high)) for index, (low, high) in limits}
    whole = [UNIT] * scaled.ring.ngens
    for box in boxes:
        there = {index: value for index, (value, _) in box.items()} | resting
        if any(pinned(rate, there) for rate in scaled.rates[1:]):
            return False
        if any(
            enclose(pinned(g, there), whole)[0] < 0 for g in (-scaled.running_cost, *scaled.constraints.faces)
        ):
            return False
    return True


def running_set(scaled: Relaxation, cut: Cut | None) -> Relations:
    """What holds until the end."""
    return scaled.constraints & _near_side(scaled, cut)


def passing_set(scaled: Relaxation, cut: Cut | None) -> Relations:
    """What holds of the states alone, at every instant until the end."""
    return scaled.state_constraints() & _near_side(scaled, cut)


def _near_side(scaled: Relaxation, cut: Cut | None) -> Relations:
    return Relations() if cut is None or cut.face is None else Relations((-faces(scaled)[cut.face],))


def ending_sets(scaled: Relaxation, cut: Cut | None) -> list[Relations]:
    """Pieces that together hold every end point. An equality that factors gives one piece for each factor.

    On first entry some face g is 0 with dg/dt >= 0. Where dg/dt holds an input, that is true for at least one
    admissible input, so the piece keeps the inputs and their constraints.
    """
    on_states = scaled.state_constraints()
    if cut is None:
        end = Relations((), (scaled.ring.gens[TIME] - 1,) if scaled.fixed_time else ())
        choices = list(product(*map(_factors, scaled.target.equalities[:3])))
        rest = Relations(scaled.target.inequalities, scaled.target.equalities[3:]) & on_states & end
        if len(choices) > _MAX_PIECES:
            return [_tied(scaled, scaled.target & on_states & end)]
        pieces = [rest & Relations((), choice) for choice in choices]
    else:
        every, pieces = faces(scaled), []
        for face in every if cut.face is None else [every[cut.face]]:
            rate = scaled.lie_derivative(face)
            holding = scaled.constraints if variables_of(rate) & set(scaled.inputs) else on_states
            others = tuple(g for g in every if g not in (face, -face))
            pieces += [holding & Relations((*others, rate), (factor,)) for factor in _factors(face)]
    return [_tied(scaled, piece) for piece in pieces if domain_of(scaled.ring, piece) is not None]


def _tied(scaled: Relaxation, ending: Relations) -> Relations:
    """The ending set, with what defines the helpers in it and in the terminal cost."""
    return ending & scaled.ties(scaled.terminal_cost, *ending.polynomials)


def _factors(polynomial: Polynomial) -> list[Polynomial]:
    # Factoring has no time limit of its own, so it is tried only where it is sure to be quick.
    if not 2 <= degree_of(polynomial) <= 8 or len(polynomial) > 100:
        return [polynomial]
    return sorted(
        (factor.monic() for factor, _ in polynomial.factor_list()[1]), key=lambda f: sorted(f.items())
    )
