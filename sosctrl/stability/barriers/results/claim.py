"""What a proved range and a proof of safety have in common: their status, their conditions and their file."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sosctrl.files import PathLike
from sosctrl.problem.envelope import plain, store
from sosctrl.problem.problem import Problem
from sosctrl.problem.syntax.display import Lines, Summarised
from sosctrl.proofs.barriers.premises import Premises
from sosctrl.stability.barriers.results.conditions import condition_lines

if TYPE_CHECKING:
    from sosctrl.proofs.barriers.invariant_box import InvariantBox
    from sosctrl.proofs.flowpipe import Flowpipe


class ClaimOnRuns(Summarised, ABC):
    """Its evidence is an invariant box with barriers, a flowpipe, or both."""

    _KIND: ClassVar[str]  # of its saved file

    if TYPE_CHECKING:  # each kind has these as a field or as a property
        status: str
        flowpipe: Flowpipe | None

        @property
        def premises(self) -> Premises: ...

    @property
    @abstractmethod
    def _invariant_box(self) -> "InvariantBox | None": ...

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """What `save` writes beside the problem, and `from_saved` reads."""

    @classmethod
    @abstractmethod
    def from_saved(cls, problem: Problem, data: dict[str, Any]) -> Self:
        """Undo `saved`."""

    @property
    def proved(self) -> bool:
        """Whether the status is `proved`."""
        return self.status == "proved"

    @property
    def confined(self) -> tuple[str, ...]:
        """The states that are proved to stay within their bounds: at least all that the claim depends on."""
        if self.flowpipe and not self.premises.within_bounds:
            return tuple(self.premises.problem.states)
        return self._invariant_box.confined if self._invariant_box else ()

    @property
    def conditions(self) -> Lines:
        """All that limits the claim, as labelled lines."""
        box = self._invariant_box
        return condition_lines(self.premises, nearby=bool(box and box.flow.start.is_moved))

    def save(self, path: PathLike) -> None:
        """Write it with its problem, its law and its evidence."""
        store(path, self._KIND, self.premises.problem, self.saved())

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_saved, (self.premises.problem, plain(self.saved()))  # SymPy's rings do not pickle
