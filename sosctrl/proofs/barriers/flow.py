"""The runs that a claim is about, as a polynomial hybrid system on the unit box of a relaxation.

For as long as a run stays in that box it begins in the initial set, moves in one of the `motions`, and at each sample
makes one of the `jumps`. The box is a local domain within the bounds, which a certificate may choose. It may also
choose ranges for the arguments of `kinks`.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy as sp

from sosctrl.algebra.enclosures.extremes import range_of
from sosctrl.algebra.numbers import exact
from sosctrl.algebra.polynomials import Polynomial, pinned, variables_of
from sosctrl.algebra.sets import UNIT, Relations, is_empty, normalised
from sosctrl.problem.equations import Equations
from sosctrl.problem.values import Interval
from sosctrl.proofs import invariance
from sosctrl.proofs.barriers.initial_set import InitialSet
from sosctrl.proofs.barriers.premises import Premises, side_of
from sosctrl.proofs.closed_loop import Regime, closed_by
from sosctrl.proofs.faces import Face, never_positive
from sosctrl.relaxation import TIME, Relaxation

if TYPE_CHECKING:
    from sosctrl.proofs.barriers.kinks import KinkRanges

_MAX_ENDS = 3  # disturbances that are replaced by the ends of their bounds; each doubles the inequalities

Values = tuple[tuple[int, Polynomial], ...]  # for some variables


@dataclass(frozen=True)
class Jump:
    """A sample in one regime of the law: `where` it holds, some states take new `values`."""

    where: Relations
    values: Values


class Flow:
    """`loop` is the flow between samples, and `sampler` has the regimes of the law."""

    def __init__(
        self, premises: Premises, relaxation: Relaxation, kinks: Mapping[str, Interval], **options: bool
    ) -> None:
        """The relaxation is one of `premises.lifted`, and `kinks` is by variable. `InitialSet` takes the options."""
        if relaxation.curved:
            raise ValueError("its relaxation is not in the problem's own states")
        system, self.premises, self.ring = premises.system, premises, relaxation.ring
        self.relaxation, self.forever, self.kinks = relaxation, premises.forever, dict(kinks)
        self.after = exact(premises.after) / exact(premises.problem.span)
        formulas = tuple(system.formulas.values())
        self.sampler = closed_by(relaxation, formulas)
        # Between samples the rates hold no input, so any constant serves.
        self.loop = closed_by(relaxation, [sp.S.Zero] * len(formulas)) if system.period else self.sampler
        self.clock = relaxation.names.index(system.clock) if system.clock else None
        self.held = [relaxation.names.index(name) for name in system.held.values()]
        self.due = Relations((), () if self.clock is None else (self.ring.gens[self.clock] - 1,))
        cuts = self._relations(relaxation.problem.initial_set)
        self.start = InitialSet(premises, self.loop, cuts, **options)
        self.first_memory, self._updates = self._scaled(system.initial), self._scaled(system.updates)

    @classmethod
    def saved(
        cls,
        premises: Premises,
        box: Mapping[str, Interval],
        saved_relaxation: Any,
        claimed: Sequence[sp.Expr] = (),
        kinks: Mapping[str, Interval] | None = None,
        **options: bool,
    ) -> "Flow":
        """On a box of the states and the memory, with every number of its saved relaxation proved again."""
        problem, covering = premises.lifted(
            box, claimed, polyhedral=bool((saved_relaxation or {}).get("polyhedral"))
        )
        relaxation = Relaxation.from_dict(problem, saved_relaxation, covering=covering, bounds=box)
        return cls(premises, relaxation, kinks or {}, **options)

    def objection(self) -> str:
        """Why the initial set does not stand for the starts, if it does not."""
        if not self.start.has_a_start():
            return "No start could be shown to exist that meets the constraints and the initial set."
        if self.always.polynomials and is_empty(self.ring, self.start.relations & self.always):
            return "No start meets the assumptions, so no claim would last."
        for name, initial in self.premises.system.initial.items():
            equations = Equations(self.relaxation.problem, {**self.relaxation.bounds, **self.premises.region})
            low, high = range_of(
                equations.reader.term(initial, name), {**equations.box, TIME: (Fraction(0),) * 2}
            )
            least, greatest = equations.box[equations.names.index(name)]
            if low < least or high > greatest:
                return f"The memory {name} may start outside the local domain of the proof."
        return ""

    def polynomial(self, expression: sp.Expr) -> Polynomial:
        """A claimed expression, in z."""
        return self.relaxation.polynomial(self.premises.system.between_samples(expression))

    @cached_property
    def manifold(self) -> Relations:
        """The equalities that every run is proved to keep."""
        return Relations((), self.start.equalities if self.keeps_equalities else ())

    @cached_property
    def keeps_equalities(self) -> bool:
        """Whether it is proved that runs keep the equality constraints on the states, if there are any."""
        if variables_of(*self.start.equalities) & set(self.relaxation.parameters):
            return False  # no start meets it for every value of the parameter
        if len(self.start.equalities) < len(invariance.state_equalities(self.loop)):
            return False  # the starts need not meet them all
        return invariance.are_kept(self.loop, self.start.equalities)

    @cached_property
    def assumed(self) -> Relations:
        """The assumptions. They may hold inputs, and then need a regime to close them."""
        return self._relations(self.relaxation.problem.assumptions)

    @cached_property
    def always(self) -> Relations:
        """Those assumptions that hold no input, and so need no regime and are true on both sides of a sample."""
        scaled = self.relaxation
        return (self.assumed & scaled.lifting_constraints(*self.assumed.polynomials)).without(
            [*scaled.own_inputs, *self.held]
        )

    @cached_property
    def kink_ranges(self) -> "KinkRanges":
        from sosctrl.proofs.barriers.kinks import KinkRanges  # few proofs need it

        return KinkRanges(self)

    def _within_ranges(self, *, at_sample: bool) -> Relations:
        return self.kink_ranges.within(at_sample=at_sample) if self.kinks else Relations()

    def assuming(self, regime: Regime, *held: Polynomial) -> Relations:
        """Where a regime holds under the assumptions, with the lifting constraints of some further polynomials."""
        closed = (
            tuple(map(regime.closed, group)) for group in (self.assumed.inequalities, self.assumed.equalities)
        )
        where = regime.holding(*held, *self.assumed.polynomials) & Relations(*closed)
        return where & self._within_ranges(at_sample=False)

    def at_ends(
        self, where: Relations, rates: Sequence[Polynomial]
    ) -> Iterator[tuple[Relations, tuple[Polynomial, ...]]]:
        """A motion at each end of the disturbances that enter only its rates, and affinely.

        The derivative of a barrier is then affine in each, so it is greatest at an end.
        """
        free = sorted(
            variables_of(*rates).intersection(self.relaxation.disturbances) - variables_of(*where.polynomials)
        )
        affine = [i for i in free if all(rate.degree(self.ring.gens[i]) <= 1 for rate in rates)][:_MAX_ENDS]
        for ends in itertools.product(UNIT, repeat=len(affine)):
            yield where, tuple(pinned(rate, dict(zip(affine, ends))) for rate in rates)

    @cached_property
    def jumps(self) -> list[Jump]:
        """One for each regime of a sampled law."""
        values, found = self._updates, []
        for regime in self.sampler.solid_regimes if values else ():
            where = (
                regime.lifting(*(new for _, new in values))
                & self.due
                & self.always
                & self._within_ranges(at_sample=True)
            )
            found.append(Jump(where, tuple((index, regime.closed(new)) for index, new in values)))
        return found

    def exits(self) -> dict[Face, list[Relations]]:
        """By face, the sets that a run must meet if it is to leave the box while the claim lasts."""
        assumed, found = self.always, dict[Face, list[Relations]]()
        for face, where in invariance.escapes(self.loop, self.manifold.equalities):
            is_ruled_out = assumed.polynomials and self.loop.rules_out(where & assumed)
            if face[0] != self.clock and not self._ends_claim(*face) and not is_ruled_out:
                found.setdefault(face, []).append(where & assumed)
        unclipped = dict(self._updates)
        for index, side, jump in itertools.product(unclipped, (-1, 1), self.jumps):
            if not never_positive(side * unclipped[index] - 1, [UNIT] * self.ring.ngens):
                where = jump.where & Relations((side * dict(jump.values)[index] - 1,))
                if not self.loop.rules_out(where):
                    found.setdefault((index, side), []).append(where)
        return found | dict(self.kink_ranges.exits() if self.kinks else ())

    def _ends_claim(self, index: int, side: int) -> bool:
        """Whether the face is a bound, and the claim is only for runs within the bounds."""
        name, bounds = self.relaxation.names[index], self.premises.problem.bounds
        return (
            self.premises.within_bounds
            and name in bounds
            and self.relaxation.exactly(index, bounds[name][side > 0]) == side
        )

    def upstream(self, polynomials: Iterable[Polynomial]) -> frozenset[int]:
        """The variables in the polynomials and the assumptions, and all that these depend on. B needs no others."""
        scaled, found = (
            self.relaxation,
            variables_of(*polynomials, *self.assumed.polynomials, *self.due.polynomials),
        )
        sources = [
            *zip(scaled.states, scaled.rates[1:]),
            *zip(scaled.own_inputs, self.sampler.law),
            *self._updates,
            *self.first_memory,
        ]
        while True:
            held = [source for index, source in sources if index in found]
            held += scaled.lifting_constraints(*(self.ring.gens[i] for i in found)).polynomials
            held += [h for h in self.manifold.equalities if variables_of(h) & found]
            if (more := variables_of(*held)) <= found:
                return frozenset(found | {TIME})
            found |= more

    def _relations(self, stated: Sequence[sp.Rel]) -> Relations:
        sides = [(normalised(self.relaxation.polynomial(side_of(r))), r.rel_op == "==") for r in stated]
        return Relations(
            *(tuple(side for side, is_equality in sides if is_equality == kind) for kind in (False, True))
        )

    def _scaled(self, values: Mapping[str, sp.Expr]) -> Values:
        """New values of some states, from the user's units to z."""
        scaled, found = self.relaxation, []
        for name, value in values.items():
            low, high = (
                self.ring(sp.Rational(exact(end)))
                for end in scaled.bounds.get(name, scaled.problem.bounds[name])
            )
            found.append(
                (
                    scaled.names.index(name),
                    (2 * scaled.polynomial(value) - low - high).quo_ground((high - low).LC),
                )
            )
        return tuple(found)
