"""The answers of a run so far, kept on disk so that it can resume."""

import hashlib
import json
import os
from pathlib import Path

from sosctrl import __version__
from sosctrl.cohort.answers import Answer, Answers
from sosctrl.cohort.rows import Case
from sosctrl.errors import InvalidInput
from sosctrl.explain.settings import Settings
from sosctrl.files import PathLike, is_stream, require_writable
from sosctrl.problem.loading import to_table
from sosctrl.problem.posed import stay_from
from sosctrl.problem.problem import Problem

_LONGEST_NAME = 255  # in bytes, on the usual file systems
_STEM_KEPT = 40  # characters, so at most 160 bytes


def journal_beside(out: PathLike) -> Path | None:
    """Where the journal of a run that writes `out` is kept. A pipe has no place for one."""
    if is_stream(out):
        return None
    name = Path(out).name
    if len(os.fsencode(f"{name}.journal")) > _LONGEST_NAME:
        name = f"{name[:_STEM_KEPT]}-{hashlib.sha256(os.fsencode(name)).hexdigest()}"
    return Path(out).with_name(f"{name}.journal")


class Journal:
    """Lines of JSON, each keyed by a hash of the problem, the settings and the row's own values.

    So an answer is reused only for the very question that it answers, wherever the row has moved.
    """

    def __init__(self, path: PathLike | None, problem: Problem, settings: Settings) -> None:
        self.path = None if path is None else Path(path)
        question = [__version__, to_table(problem), stay_from(problem), repr(settings)]
        self._question = hashlib.sha256(json.dumps(question).encode())
        self._answers: dict[str, Answer] = {}
        if path is not None:
            require_writable(path)
        for line in self.path.read_bytes().splitlines() if self.path and self.path.is_file() else ():
            try:
                key, answer = json.loads(line)
                self._answers[key] = dict(answer)
            except (ValueError, TypeError):
                continue  # the line that a kill cut short

    def _key(self, case: Case) -> str:
        digest = self._question.copy()
        digest.update(json.dumps(case).encode())
        return digest.hexdigest()

    def get(self, case: Case) -> Answer | None:
        """The answer that an earlier run left."""
        return self._answers.get(self._key(case)) if self._answers else None

    def add(self, answers: Answers) -> None:
        """Put the answers on disk. A case that failed is left out, so that the next run tries it again."""
        if self.path is None:
            return
        entries = [(self._key(case), answer) for case, answer in answers.items() if not answer.get("failed")]
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write("".join(f"\n{json.dumps(entry)}" for entry in entries) + "\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InvalidInput(f"Cannot write {self.path}: {error.strerror}.") from None
