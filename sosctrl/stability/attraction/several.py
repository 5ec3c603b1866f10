"""A region of attraction for each stable equilibrium, as in a switch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sosctrl.clock import Clock
from sosctrl.dynamics.equilibria.listing import Equilibria
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.problem.values import positive
from sosctrl.stability.attraction.find import find_equilibria, find_lyapunov
from sosctrl.stability.attraction.result import LyapunovProof


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Summarised):
    """The `equilibria`, and in `proofs` a result for each that is not unstable and that there was time for."""

    equilibria: Equilibria | None  # None if even the search for them timed out
    proofs: tuple[LyapunovProof, ...]
    timed_out: bool = False

    @property
    def proved(self) -> bool:
        """Whether some region is proved, and one for each equilibrium that is stable by its linearisation."""
        stable = self.equilibria.stability.count("stable") if self.equilibria else 0
        proved = [proof.proved for proof in self.proofs]  # those of the stable ones come first
        return any(proved) and proved[:stable] == [True] * stable

    @property
    def status(self) -> str:
        """`proved` or `not_proved`."""
        return "proved" if self.proved else "not_proved"

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return {
            "status": self.status,
            "equilibria": self.equilibria and self.equilibria.to_dict(),
            "regions": [proof.to_dict() for proof in self.proofs],
            "timed_out": self.timed_out,
        }

    def _summary(self) -> tuple[str, Lines]:
        title, lines = (
            self.equilibria._summary() if self.equilibria else ("No equilibrium was found in time", [])
        )
        for number, proof in enumerate(self.proofs, 1):
            lines.append((f"region {number}", proof.status.replace("_", " ")))
            lines += [(f"  {label}", text) for label, text in proof._summary()[1]]
        return title, lines + [("timed out", "the time limit ended the search")] * self.timed_out


def find_regions(
    problem: Problem | FeedbackLaw,
    *,
    law: Any = None,
    degree: int | None = None,
    time_limit: float = 60.0,
    progress: Callable[[str], None] | None = None,
) -> Regions:
    """`find_lyapunov` at each equilibrium that is not unstable. They share the time limit."""
    clock, proofs = Clock(positive(time_limit, "time_limit")), []
    if (equilibria := clock.run(lambda: find_equilibria(problem, law=law))) is None:
        return Regions(None, (), timed_out=True)
    # Stable ones first.
    listed = sorted(zip(equilibria.stability, equilibria.points), key=lambda entry: entry[0])
    points = [point for stability, point in listed if stability != "unstable"]
    for done, point in enumerate(points):
        if not clock.late:
            seconds = max(clock.left / (len(points) - done), 1e-3)
            proofs.append(
                find_lyapunov(problem, point, law=law, degree=degree, time_limit=seconds, progress=progress)
            )
    return Regions(equilibria, tuple(proofs), clock.timed_out or any(proof.timed_out for proof in proofs))
