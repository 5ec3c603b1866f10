"""Ranges that a certificate chooses for the arguments of kinks, which a box of the states bounds only loosely.

A kink is the clipping of an input, or a ramp max(d, 0) of a polyhedral relaxation. Its range is part of the local
domain: motions and samples may rely on it, and to reach an end of it is a way out that needs a barrier.
"""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Protocol

from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, pinned, rational, variables_of
from sosctrl.algebra.sets import Relations
from sosctrl.problem.values import Interval
from sosctrl.proofs.closed_loop import ClosedLoop
from sosctrl.proofs.faces import Face
from sosctrl.relaxation import Relaxation
from sosctrl.relaxation.polyhedral import below_chord


class FlowParts(Protocol):
    """The parts of a `Flow` that are read here."""

    relaxation: Relaxation
    sampler: ClosedLoop
    clock: int | None
    held: list[int]
    due: Relations
    kinks: dict[str, Interval]

    @property
    def always(self) -> Relations: ...


class KinkRanges:
    """`arguments` are by the variable of each kink whose argument holds no input, and are in the user's units.

    A formula of the law is taken without its signals. Then a state near the end of its range is plainly saturated.
    """

    def __init__(self, flow: FlowParts) -> None:
        self.flow, scaled = flow, flow.relaxation
        if not scaled.choices.polyhedral:
            # A formula might lose a spared state with its signals, while the barrier of its range relies on that state.
            raise ValueError("the ranges of its kinks need a polyhedral relaxation")
        self.arguments: dict[int, Polynomial] = {}
        calm = dict.fromkeys(scaled.disturbances, Fraction(0))
        for index, formula in zip(scaled.own_inputs, flow.sampler.law):
            low, high = (rational(exact(end)) for end in scaled.problem.inputs[scaled.names[index]])
            self.arguments[index] = (pinned(formula, calm) + 1) * (high - low) / 2 + low
        for index, (_, d) in scaled.ramps.items():
            if _is_free_of(scaled.own_inputs, scaled, d):
                self.arguments[index] = d
        ends = {index: flow.kinks.get(scaled.names[index]) for index in self.arguments}
        self._ranges = {index: (exact(pair[0]), exact(pair[1])) for index, pair in ends.items() if pair}

    def within(self, *, at_sample: bool) -> Relations:
        """What the ranges say of a motion, or of a sample. That of a sampled law holds only when it is read.

        One on a held input says nothing of a sample: the signals then keep the assumptions with the new input only.
        """
        scaled, sides = self.flow.relaxation, []
        for index, (low, high) in self._ranges.items():
            argument = self.arguments[index]
            if at_sample and not _is_free_of(self.flow.held, scaled, argument):
                continue
            if index in scaled.ramps:
                sides.append(below_chord(*scaled.ramps[index], (low, high)))
            if index in scaled.ramps or at_sample or self.flow.clock is None:
                sides += [argument - rational(low), rational(high) - argument]
        return Relations(tuple(sides)) & scaled.lifting_constraints(*sides)

    def when_read(self, index: int) -> Relations:
        """Where the argument of a kink counts."""
        flow = self.flow
        where = flow.relaxation.lifting_constraints(self.arguments[index]) & flow.always
        return where & flow.due if index in flow.relaxation.own_inputs else where

    def exits(self) -> Iterator[tuple[Face, list[Relations]]]:
        """For each end of a range, the set where it is reached or passed."""
        for index, ends in self._ranges.items():
            for side, end in zip((-1, 1), ends):
                beyond = Relations(((self.arguments[index] - rational(end)) * side,))
                yield (index, side), [beyond & self.when_read(index)]


def _is_free_of(variables: Iterable[int], scaled: Relaxation, polynomial: Polynomial) -> bool:
    return variables_of(polynomial, *scaled.lifting_constraints(polynomial).polynomials).isdisjoint(variables)
