"""The best level of a given V: sampling finds where V first fails, and bisection proves a level just below."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import sympy as sp

from sosctrl.proofs.attraction.certificates import Attraction
from sosctrl.proofs.attraction.local_loop import LocalLoop, covered
from sosctrl.proofs.closed_loop import formulas_of
from sosctrl.stability.attraction.certifying import Claim, proved
from sosctrl.stability.attraction.sampling import FEW_STATES, SampledFunction
from sosctrl.stability.attraction.search import RegionSearch

FINE, ROUGH = 2e-4, 0.1  # the precision of a level that is the answer, and of one that is only a start
# Shares of the sampled level. The first two allow for sampling and enclosures, the rest for programs that are weak.
_RETREATS = (0.97, 0.8, 0.25, 0.06, 0.01, 1e-3)


class Levels:
    """The levels of one V up to `top`, where the sampled `failure` lies. Without a `box`, V fails at all of them."""

    def __init__(self, search: RegionSearch, formula: sp.Expr) -> None:
        self.search, self.formula = search, formula
        self.sampled = SampledFunction(search, formula)
        self.box, self.top, self.failure = self.sampled.highest_level()
        problem = search.vector_field.problem
        self._covering = covered(problem, formula)
        stated = (*problem.dynamics.values(), *formulas_of(search.law))
        is_polynomial = all(part.is_polynomial(*search.vector_field.states) for part in stated)
        # Among many states V must fall on the whole local domain, and enclosures are better on a small one.
        self._shrinks = not self._covering and (len(problem.states) > FEW_STATES or not is_polynomial)
        self._local_loop = cache(self._built)

    def at(self, share: float) -> tuple[LocalLoop, sp.Expr, float]:
        """What a claim about this share of the sampled level is made of."""
        level = level_between(self.sampled.base, self.top, share)
        self.search.progress(f"trying the level {level:.7g}")
        return self._local_loop(2.0 ** np.ceil(np.log2(share)) if self._shrinks else 1), self.formula, level

    def highest(self, attempt: Callable[[float], Claim | None], precision: float) -> Claim | None:
        """The proof of the highest share that `attempt` proves."""
        if self.box is None:
            return None
        first = 1 - precision if self.failure else 1.0
        return highest(self.search, attempt, [first, *(s for s in _RETREATS if s < 1 - precision)], precision)

    def direct(self, precision: float) -> Attraction | None:
        """By Lyapunov's direct method."""
        return self.highest(lambda share: proved(Attraction(*self.at(share))), precision)

    def _built(self, share: float) -> LocalLoop:
        assert self.box is not None
        if self._covering:
            return self.search.local_loop(self.search.vector_field.problem.bounds, self._covering)
        level = level_between(self.sampled.base, self.top, share)
        return self.search.local_loop(self.box if share == 1 else self.sampled.box_of(self.box, level))


def highest(
    search: RegionSearch, attempt: Callable[[float], Claim | None], shares: Sequence[float], precision: float
) -> Claim | None:
    """The first of the falling shares that is proved, and then bisection towards the one before it."""
    best, low, high = None, 1.0, 1.0
    for low in shares:
        if (best := attempt(low)) or search.clock.late:
            break
        high = low
    while best:
        if best.conclusion:
            search.keep(best)
        if high - low <= precision * high * (1 + 1e-9) or search.clock.late:
            break
        if proof := attempt(middle := (low + high) / 2):
            best, low = proof, middle
        else:
            high = middle
    return best


def level_between(base: float, top: float, share: float) -> float:
    """A short decimal, at this share of the way."""
    height = share * (top - base)
    return float(round(base + height, 6 - int(np.floor(np.log10(height)))))
