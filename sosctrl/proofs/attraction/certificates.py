"""Three ways to show where the runs from a region {V <= level} go. `local_loop` has the premises that they share.

Lyapunov's direct method (Khalil, Nonlinear Systems, chapter 4). If dV/dt <= -m·G on the region, for a gauge G that
vanishes only at the equilibrium c, every run converges to c. If c is rounded, that holds beyond a tiny ball, and
runs converge to where V is no greater than on that ball.

LaSalle's principle, with a second function in the place of its invariant set. If dV/dt <= 0, runs stay. If also
dW/dt <= -m·G on the region, for any W, then G has a finite integral, and by Barbalat's lemma every run converges
as above. Without W, a strict local minimum of V at c shows that c is stable. The certificate of dV/dt <= 0 has a
margin, or a square as a factor, so it holds a little beyond the region too, and no run slips out along its edge.

Ultimate boundedness (Khalil, the same chapter). If dV/dt < 0 on the shell inner <= V <= level, every run enters
{V <= inner} and stays there. If that set lies in a box where runs contract, each converges to the equilibrium for
its own parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from sosctrl.algebra.intervals import interval_of
from sosctrl.algebra.numbers import exact, round_up
from sosctrl.algebra.polynomials import Polynomial, Range, Sides, composed, degree_of, rational, variables_of
from sosctrl.algebra.sets import UNIT, Relations
from sosctrl.problem.feedback.law import StatedLaw
from sosctrl.problem.syntax.text import to_text
from sosctrl.proofs.attraction.linearised import ExactRates, vanish
from sosctrl.proofs.attraction.local_loop import LocalLoop, LyapunovFunction, Positive, covered
from sosctrl.proofs.attraction.weighted import WeightedCentre
from sosctrl.proofs.faces import never_positive
from sosctrl.proofs.inequality import Inequality, StrictPositivity


@dataclass(frozen=True)
class Conclusion:
    """Runs converge to {V <= inner_level}, and there to the `equilibrium`, their `own_equilibrium` or the `inner_set`.

    Without an inner level they only stay in the region, and the equilibrium is stable.
    """

    inner_level: float | None = None
    converges_to: str | None = None


@dataclass(frozen=True, eq=False)
class Attraction:
    """Lyapunov's direct method, with the gauge of a `weighted` centre or else |z - c|²."""

    local: LocalLoop
    formula: sp.Expr
    level: float
    witnesses: tuple[StrictPositivity, ...] = ()
    weighted: WeightedCentre | None = None

    @cached_property
    def function(self) -> LyapunovFunction:
        return self.local.function(self.formula)

    @cached_property
    def inequalities(self) -> list[Positive]:
        """All that must hold. Saved witnesses are in this order."""
        return [*self.local.clearances(self.function, exact(self.level)), *self._own_inequalities()]

    @cached_property
    def radius(self) -> Fraction | None:
        """The exact check of the premises and inequalities: the |z - c| beyond which they hold, or None."""
        local, squared = self.local, Fraction(0)
        # Outside the local domain the relaxation says nothing, so there V must be a polynomial as it is written.
        if local.objection or (local.charts and covered(local.problem, self.formula)):
            return None
        if self.weighted is not None and not self.weighted.is_definite(local.states):
            return None
        for (inequality, _), witness in zip(self.inequalities, self.witnesses, strict=True):
            if (beyond := witness.squared_radius(inequality)) is None:
                return None
            squared = max(squared, beyond)
        return Fraction(math.isqrt(math.ceil(squared * 4**128)) + 1, 2**128) if squared else Fraction(0)

    @cached_property
    def conclusion(self) -> Conclusion | None:
        """What is proved, if anything is."""
        return None if self.radius is None else self._concluded(self.radius)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, without V and the level."""
        return {
            "centre": {x: str(value) for x, value in self.local.equilibrium.items()},
            "window": self.local.box,
            "stand_in": self.local.relaxation.to_dict(),
            "witnesses": [witness.to_dict() for witness in self.witnesses],
            **({"weighted": self.weighted.to_dict()} if self.weighted else {}),
        }

    @property
    def room(self) -> Polynomial:
        """level - V."""
        return rational(exact(self.level)) - self.function.polynomial

    def _own_inequalities(self) -> list[Positive]:
        return self._strict_decrease(self.function)

    def _strict_decrease(self, function: LyapunovFunction) -> list[Positive]:
        return self.local.decrease(
            function, (self.room,), self.weighted or self.local.centre(*function.slopes)
        )

    def _concluded(self, radius: Fraction) -> Conclusion | None:
        inner = self.local.highest_near(self.function, radius)
        if inner >= exact(self.level):
            return None
        return Conclusion(round_up(inner), "inner_set" if radius else "equilibrium")


@dataclass(frozen=True, eq=False)
class Invariance(Attraction):
    """dV/dt <= 0 alone, which concludes nothing yet. It may vanish where the gauge of `semidefinite` does."""

    semidefinite: WeightedCentre | None = None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"semidefinite": self.semidefinite and self.semidefinite.to_dict()}

    def _own_inequalities(self) -> list[Positive]:
        found = []
        for falls, _ in self.local.decrease(self.function, (self.room,), self.semidefinite):
            if sign := without_squares(falls.offset, falls.domain.equalities):
                found.append(Positive(Inequality.of("decrease", sign, falls.domain, falls.centre)))
        return found

    def _concluded(self, radius: Fraction) -> Conclusion | None:
        return None


@dataclass(frozen=True, eq=False)
class LaSalle(Invariance):
    """Convergence by the second function W = multiple·V + `second`, a polynomial."""

    multiple: float = 0.0
    second: sp.Expr = sp.S.Zero

    def to_dict(self) -> dict[str, Any]:
        second = {"multiple": self.multiple, "second": to_text(self.second)}
        return super().to_dict() | {"method": "lasalle", **second}

    def _own_inequalities(self) -> list[Positive]:
        if covered(self.local.problem, self.second):
            raise ValueError("its second function is not a polynomial")
        own, added, multiple = self.function, self.local.function(self.second), rational(exact(self.multiple))
        slopes = tuple(a * multiple + b for a, b in zip(own.slopes, added.slopes))
        second = LyapunovFunction(own.polynomial * multiple + added.polynomial, slopes)
        return [*super()._own_inequalities(), *self._strict_decrease(second)]

    _concluded = Attraction._concluded


@dataclass(frozen=True, eq=False)
class Stability(Invariance):
    """V has a strict minimum at the equilibrium: by its Hessian, or else since it is above a `weighted` gauge."""

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"method": "stability"}

    def _own_inequalities(self) -> list[Positive]:
        if self.weighted is None:
            return super()._own_inequalities()
        local = self.local
        rise = self.function.polynomial - rational(local.highest_near(self.function, Fraction(0)))
        region = Relations((self.room,)) & local.manifold
        return [*super()._own_inequalities(), *local.positive(rise, region, centre=self.weighted)]

    def _concluded(self, radius: Fraction) -> Conclusion | None:
        local, rates = self.local, ExactRates(self.local.problem, None)
        point = rates.at(local.equilibrium)
        if self.weighted is None:
            has_minimum = rates.has_minimum(self.formula, local.equilibrium)
        else:
            has_minimum = vanish(rates.equalities, point)
        highest = interval_of(rates.equations.reader.term(self.formula, "V"), rates.around(point))[1]
        return Conclusion() if has_minimum and highest < exact(self.level) else None


@dataclass(frozen=True)
class Contraction:
    """Each state is within its radius of a polynomial in the parameters, and there runs contract.

    `pieces` bisects the parameters' bounds, depth first: each entry is the number of the parameter that is halved
    next, or the matrix P of a piece.
    """

    law: StatedLaw | None
    centres: tuple[sp.Expr, ...]
    radii: tuple[float, ...]
    gains: tuple[float, ...]
    pieces: tuple[Any, ...] = ()

    def box(self, rates: ExactRates, parameters: Sides) -> dict[int, Range]:
        """For these values of the parameters, where the states may be within their bounds."""
        box = dict(parameters)
        for i, centre, radius in zip(rates.states, self.centres, self.radii, strict=True):
            low, high = interval_of(rates.equations.reader.term(centre, "An equilibrium"), parameters)
            box[i] = (max(low - exact(radius), rates.box[i][0]), min(high + exact(radius), rates.box[i][1]))
        return box

    def holds(self, rates: ExactRates) -> bool:
        """The exact check."""
        pending = [rates.box]
        for piece in self.pieces:
            if type(piece) is int:
                pending += halves(pending.pop(), rates.equations.parameters[piece])
            elif not rates.contract(self.gains, piece, self.box(rates, pending.pop())):
                return False
        return not pending and not rates.equations.disturbances

    def to_dict(self) -> dict[str, Any]:
        centres = [to_text(centre) for centre in self.centres]
        return {"centres": centres, "radii": self.radii, "gains": self.gains, "pieces": self.pieces}


@dataclass(frozen=True, eq=False)
class Shell(Attraction):
    """V falls between `inner` and the level, and on through the `further` shells, each in its own local domain."""

    inner: float = 0.0
    further: tuple["Shell", ...] = ()
    contraction: Contraction | None = None

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "method": "shells",
            "inner": self.inner,
            "further": [shell.to_dict() for shell in self.further],
            "contraction": self.contraction and self.contraction.to_dict(),
        }

    def _own_inequalities(self) -> list[Positive]:
        local, excess = self.local, self.function.polynomial - rational(exact(self.inner))
        beyond = [
            Relations((side * (local.ring.gens[i] - centre) - rational(exact(radius) / unit),))
            & local.manifold
            for i, centre, radius, unit in zip(
                local.states, self._centres, self.contraction.radii if self.contraction else (), local.radii
            )
            for side in (-1, 1)
        ]
        return [*local.decrease(self.function, (self.room, excess), None), *local.positive(excess, *beyond)]

    @cached_property
    def _centres(self) -> list[Polynomial]:
        """Those of the contraction, in z."""
        relaxation, found = self.local.relaxation, []
        for i, centre in zip(self.local.states, self.contraction.centres if self.contraction else ()):
            name, z = relaxation.names[i], self.local.ring.gens[i]
            deviation = relaxation.polynomial(self.local.problem.symbols[name] - centre, "An equilibrium")
            found.append(z - deviation / rational(self.local.radii[i - 1]))
        if not variables_of(*found) <= set(relaxation.parameters):
            raise ValueError("its equilibrium is not a polynomial in the parameters")
        return found

    def _concluded(self, radius: Fraction) -> Conclusion | None:
        if self.contraction is not None:
            holds = self.contraction.holds(ExactRates(self.local.problem, self.contraction.law))
            is_sound = holds and self.inner < self.level and self._holds_centres()
            return Conclusion(self.inner, "own_equilibrium") if is_sound else None
        if not self.local.highest_near(self.function, radius) <= exact(self.inner) < exact(self.level):
            return None
        inner = self.inner
        for shell in self.further:
            if shell.formula != self.formula or shell.level < inner or shell.conclusion is None:
                return None
            inner = shell.inner
        return Conclusion(inner, "inner_set")

    def _holds_centres(self) -> bool:
        """Whether the region is not empty for any value of the parameters, since it holds their centre."""
        local, value = self.local, self.function.polynomial
        if local.highest_near(self.function, Fraction(0)) < exact(self.level):
            return True
        if not variables_of(value).isdisjoint(local.relaxation.auxiliaries):
            return False
        excess = composed(value, dict(zip(local.states, self._centres))) - rational(exact(self.inner))
        outside = (side * centre - 1 for centre in self._centres for side in (-1, 1))
        return all(never_positive(p, [UNIT] * local.ring.ngens) for p in (excess, *outside))


def halves(box: Sides, index: int) -> list[dict[int, Range]]:
    """The box, cut in the middle of one side."""
    low, high = box[index]
    return [{**box, index: side} for side in ((low, (low + high) / 2), ((low + high) / 2, high))]


def without_squares(polynomial: Polynomial, equalities: Sequence[Polynomial]) -> Polynomial:
    """The simplest polynomial found that, times a square, equals this one wherever the equalities hold."""
    forms = [polynomial, polynomial.rem(list(equalities))] if equalities and polynomial else [polynomial]
    for k, form in enumerate(forms):
        for factor, count in [] if form.is_ground else form.sqf_list()[1]:
            forms[k] = forms[k].exquo(factor ** (count - count % 2))
    return min(forms, key=lambda form: (bool(form), degree_of(form), len(form)))
