"""A saved bound on a mean cost must be the one for the starts that the file names."""

from collections.abc import Iterator
from typing import Any

from sosctrl.dynamics.starts import stand_for_region
from sosctrl.hjb.certificate import Certificate
from sosctrl.saved.comparing import understated


def objections_to_means(result: Any) -> Iterator[str]:
    """For a result with a `problem` and `starts`, and perhaps the `certificate` of a lower bound."""
    if not stand_for_region(result.problem, result.starts):
        yield "Its sampled starts are not those of its region."
    if isinstance(getattr(result, "certificate", None), Certificate):
        proved = result.certificate.lower_bound(result.starts, best_case=getattr(result, "best_case", False))
        yield from understated(result.lower_bound, proved)
