"""Where a trajectory can be while it runs and when it ends: the whole target, or only where it is entered.

Lemma (entry cut). Let the final time be free, Φ constant and φ >= 0, and let the start lie outside the target. Then
stopping on first entry costs no more, and there some face g of the target has g = 0 and dg/dt >= 0. If the start
lies beyond a face that is wholly in the target, the trajectory stays on its side until then. `is_sound` checks this.

Lemma (waiting). Let nothing depend on time, and let the start be an admissible rest point at which no cost accrues.
Then a trajectory can wait there so that it ends at the horizon, and costs no more. `can_wait` checks this.

If the problem asks for a stay in the target, `staying_set` adds the target from the problem's own time for it on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import product

from sosctrl.algebra.polynomials import Polynomial, degree_of, enclose, pinned, variables_of
from sosctrl.algebra.sets import UNIT, Relations, domain_of
from sosctrl.problem.posed import stay_from
from sosctrl.relaxation import TIME, Box, Relaxation

_MAX_PIECES = 8  # each piece adds a condition to every program
_MAX_FACTORED = 3  # equalities of the target; so many with two factors each already give the most pieces
# Factoring has no time limit of its own, so it is tried only where it is sure to be quick.
_MAX_FACTORING_DEGREE = 8
_MAX_FACTORING_TERMS = 100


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


def lies_beyond(scaled: Relaxation, face: Polynomial, box: Box) -> bool:
    """Whether face < 0 on the box, except on a set of measure zero where it vanishes."""
    sides = [box.get(i, UNIT) for i in range(face.ring.ngens)]
    there = pinned(face, {i: low for i, (low, high) in box.items() if low == high})
    highest = enclose(there, sides)[1]
    if highest != 0:
        return highest < 0
    # A single parameter value can decide a best case, so no exception is made among parameters.
    # The range of a curved variable may only enclose a single start.
    return there != 0 and variables_of(there) <= set(box) - set(scaled.curved)


@lru_cache(maxsize=256)
def is_whole_face(scaled: Relaxation, index: int) -> bool:
    """Whether every point where this face vanishes is in the target."""
    every = faces(scaled)
    face = every[index]
    if face.is_ground:
        return False
    # Where the face vanishes, each other one equals its remainder on division by the face.
    return all(enclose(other.rem(face), scaled.box)[0] >= 0 for other in every)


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
        return is_whole_face(scaled, cut.face) and all(
            lies_beyond(scaled, every[cut.face], box) for box in boxes
        )
    if scaled.target.equalities:
        return False  # a trajectory can meet an equality without crossing any inequality
    return all(any(lies_beyond(scaled, face, box) for face in every) for box in boxes)


def can_wait(scaled: Relaxation, boxes: Sequence[Box]) -> bool:
    """Whether every trajectory from these starts can be put off until it ends at the horizon, at no cost.

    Nothing may depend on time, and under the inputs nearest to zero each start must be an admissible rest point.
    """
    data = (*scaled.rates, scaled.running_cost, scaled.terminal_cost)
    if scaled.fixed_time or TIME in variables_of(*data, *(scaled.target & scaled.constraints).polynomials):
        return False
    if scaled.auxiliaries or scaled.curved:
        return False  # their values at rest are not known exactly
    if any(low < high for box in boxes for low, high in box.values()):
        return False
    limits = zip(scaled.own_inputs, scaled.problem.inputs.values())
    resting = {index: scaled.exactly(index, min(max(0.0, low), high)) for index, (low, high) in limits}
    for box in boxes:
        start = {index: value for index, (value, _) in box.items()}
        if not _rests_for_free(scaled, start | resting):
            return False
    return True


def _rests_for_free(scaled: Relaxation, point: Mapping[int, Fraction]) -> bool:
    """Whether at these states and inputs nothing moves, no cost accrues and the constraints hold."""
    if any(pinned(rate, point) != 0 for rate in scaled.rates[1:]):
        return False
    whole = [UNIT] * scaled.ring.ngens
    nonnegative = (-scaled.running_cost, *scaled.constraints.faces)
    return all(enclose(pinned(g, point), whole)[0] >= 0 for g in nonnegative)


def running_set(scaled: Relaxation, cut: Cut | None) -> Relations:
    """What holds until the end."""
    return scaled.constraints & _near_side(scaled, cut)


def passing_set(scaled: Relaxation, cut: Cut | None) -> Relations:
    """What holds of the states alone, at every instant until the end."""
    return scaled.state_constraints() & _near_side(scaled, cut)


def staying_set(scaled: Relaxation, time: Fraction) -> Relations:
    """What a stay requires at all scaled times from this one on."""
    begins = stay_begins(scaled)
    if begins is None or time < begins:
        return Relations()
    return scaled.target & scaled.lifting_constraints(*scaled.target.polynomials)


def stay_begins(scaled: Relaxation) -> Fraction | None:
    """In scaled time."""
    time = stay_from(scaled.problem)
    return None if time is None else scaled.exactly(TIME, time)


def _near_side(scaled: Relaxation, cut: Cut | None) -> Relations:
    """The side of the cut's face on which the starts lie."""
    if cut is None or cut.face is None:
        return Relations()
    return Relations((-faces(scaled)[cut.face],))


def ending_sets(scaled: Relaxation, cut: Cut | None) -> list[Relations]:
    """Pieces that together hold every end point. An equality that factors gives one piece for each factor."""
    return _target_pieces(scaled) if cut is None else _entry_pieces(scaled, cut)


def _target_pieces(scaled: Relaxation) -> list[Relations]:
    """The whole target, with one piece for each choice of a factor from each of its first equalities."""
    target = scaled.target
    at_end = scaled.state_constraints()
    if scaled.fixed_time:
        at_end &= Relations((), (scaled.ring.gens[TIME] - 1,))
    choices = list(product(*map(_factors, target.equalities[:_MAX_FACTORED])))
    if len(choices) > _MAX_PIECES:
        return [_with_lifting(scaled, target & at_end)]
    shared = Relations(target.inequalities, target.equalities[_MAX_FACTORED:]) & at_end
    return _possible(scaled, [shared & Relations((), choice) for choice in choices])


def _entry_pieces(scaled: Relaxation, cut: Cut) -> list[Relations]:
    """Where the target is first entered: some face g is 0 there, with dg/dt >= 0.

    Where dg/dt holds an input, that is true for at least one admissible input, so the piece keeps the inputs
    and their constraints.
    """
    on_states = scaled.state_constraints()
    every = faces(scaled)
    entered = every if cut.face is None else (every[cut.face],)
    pieces = []
    for face in entered:
        rate = scaled.lie_derivative(face)
        holding = scaled.constraints if variables_of(rate) & set(scaled.inputs) else on_states
        others = tuple(g for g in every if g not in (face, -face))
        pieces += [holding & Relations((*others, rate), (factor,)) for factor in _factors(face)]
    return _possible(scaled, pieces)


def _possible(scaled: Relaxation, pieces: Sequence[Relations]) -> list[Relations]:
    """The pieces that are not plainly empty, each with its lifting constraints."""
    return [_with_lifting(scaled, piece) for piece in pieces if domain_of(scaled.ring, piece) is not None]


def _with_lifting(scaled: Relaxation, ending: Relations) -> Relations:
    """The ending set, with what defines the auxiliary variables in it and in the terminal cost."""
    return ending & scaled.lifting_constraints(scaled.terminal_cost, *ending.polynomials)


def _factors(polynomial: Polynomial) -> list[Polynomial]:
    """Polynomials whose zeros together are this one's, in an order that saved files rely on."""
    if not 2 <= degree_of(polynomial) <= _MAX_FACTORING_DEGREE or len(polynomial) > _MAX_FACTORING_TERMS:
        return [polynomial]
    _, powers = polynomial.factor_list()
    factors = [factor.monic() for factor, _ in powers]
    return sorted(factors, key=lambda factor: sorted(factor.items()))
