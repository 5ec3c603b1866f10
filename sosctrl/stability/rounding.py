"""The sides of a local domain, as a search proposes them."""

import math
from collections.abc import Sequence

from sosctrl.problem.values import Interval


def outward(ends: Sequence[float], bounds: Interval) -> Interval:
    """The interval, widened to short decimals that keep exact arithmetic quick, and cut to the bounds."""
    low, high = ends
    places = 2 - math.floor(math.log10(max(high - low, 1e-13 * abs(high), 1e-90)))
    unit = 10.0**-places
    low, high = round(math.floor(low / unit) * unit, places), round(math.ceil(high / unit) * unit, places)
    return max(low, bounds[0]), min(high, bounds[1])
