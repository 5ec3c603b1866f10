"""From an SBML file to a problem file."""

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sosctrl.errors import InvalidInput, SosctrlWarning, quoted
from sosctrl.files import PathLike
from sosctrl.importing.bounds import suggest_bounds
from sosctrl.importing.document import libsbml, open_document
from sosctrl.importing.draft import Draft, file_text
from sosctrl.importing.quantities import quantities_of
from sosctrl.importing.roles import assign_roles
from sosctrl.importing.trials import Trials
from sosctrl.importing.units import Units
from sosctrl.problem import statement
from sosctrl.problem.limits import MAX_FILE_BYTES
from sosctrl.problem.loading import from_table
from sosctrl.problem.problem import Problem
from sosctrl.problem.values import Key, number


def from_sbml(
    path: PathLike,
    inputs: Mapping[Key, Any] | None = None,
    *,
    horizon: float | None = None,
    parameters: Mapping[Key, float] | None = None,
) -> Problem:
    """The problem that an SBML model states, with bounds and by default a horizon suggested by a simulation.

    `inputs` maps parameters or boundary species to (low, high), and `parameters` gives others new values. A species'
    state is its concentration, or its amount if it has only substance units. Add a target with `replace`.
    """
    return imported(path, inputs, horizon, parameters)[1]


def imported(path: PathLike, inputs: Any, horizon: Any, parameters: Any) -> tuple[str, Problem]:
    """The text of the problem file, and the problem that it loads as."""
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InvalidInput(f"An SBML model is given by the path of its file, not as {quoted(path)}.")
    limits = {
        name: statement.finite_bounds(ends, f"The range of the input {name}", {})
        for name, ends in statement.mapping(inputs or {}, "inputs").items()
    }
    values = {
        name: number(value, name) for name, value in statement.mapping(parameters or {}, "parameters").items()
    }
    stated = statement.horizon(horizon, {})
    document = open_document(path)
    try:
        draft = _draft_of(document.getModel(), Path(path).stem, limits, values)
        trials = Trials(draft)
        span = trials.horizon() if stated is None else stated
        suggest_bounds(draft, trials, span)
        origin = f"{Path(path).name}, SBML Level {document.getLevel()} Version {document.getVersion()}"
        text = file_text(draft, span, origin=origin, horizon_is_suggested=stated is None)
        if len(text.encode()) > MAX_FILE_BYTES:
            raise InvalidInput(
                f"The problem file would be larger than the limit of {MAX_FILE_BYTES:,} bytes."
            )
        problem = from_table(tomllib.loads(text))
    except InvalidInput as error:
        raise InvalidInput(f"Cannot import {path}. {error}") from None
    for caution in draft.cautions:
        warnings.warn(caution, SosctrlWarning, stacklevel=3)
    return text, problem


def _draft_of(model: Any, stem: str, inputs: dict[str, Any], values: dict[str, float]) -> Draft:
    draft = Draft(model.getName() or model.getId() or stem, Units(model).of_time())
    assign_roles(draft, quantities_of(model), inputs, values)
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            draft.cautions.append(
                f"The model asserts {quoted(libsbml().formulaToL3String(constraint.getMath()), 200)}. That has no "
                "effect on its equations. If it should bind the run, add it under constraints."
            )
    return draft
