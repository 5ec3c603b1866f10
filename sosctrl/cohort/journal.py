"""The answers of a run so far, kept on disk so that it can resume."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosctrl import __version__
from sosctrl.cohort.rows import Case
from sosctrl.errors import InvalidInput
from sosctrl.explain.settings import Settings
from sosctrl.files import PathLike
from sosctrl.problem.loading import to_table
from sosctrl.problem.problem import Problem

Answer = dict[str, Any]


class Journal:
    """Lines of JSON, each keyed by a hash of the problem, the settings and the row's own values.

    So an answer is reused only for the very question that it answers, wherever the row has moved.
    """

    def __init__(self, path: PathLike | None, problem: Problem, settings: Settings) -> None:
        self.path = None if path is None else Path(path)
        self.question = json.dumps([__version__, to_table(problem), repr(settings)])
        self.answers: dict[str, Answer] = {}
        for line in self.path.read_bytes().splitlines() if self.path and self.path.is_file() else ():
            try:
                key, answer = json.loads(line)
                self.answers[key] = dict(answer)
            except (ValueError, TypeError):
                continue  # the line that a kill cut short

    def _key(self, case: Case) -> str:
        return hashlib.sha256(json.dumps([self.question, case]).encode()).hexdigest()

    def get(self, case: Case) -> Answer | None:
        return self.answers.get(self._key(case))

    def add(self, answers: Mapping[Case, Answer]) -> None:
        entries = {self._key(case): answer for case, answer in answers.items()}
        self.answers |= entries
        if self.path:
            try:
                with self.path.open("a", encoding="utf-8") as file:
                    file.write("".join(f"\n{json.dumps(entry)}" for entry in entries.items()) + "\n")
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise InvalidInput(f"Cannot write {self.path}: {error.strerror}.") from None
