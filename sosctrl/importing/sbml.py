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
from sosctrl.problem.values import Interval, Key, number


def from_sbml(
    path: PathLike,
    inputs: Mapping[Key, Any] | None = None,
    *,
    horizon: float | None = None,
    parameters: Mapping[Key, float] | None = None,
    disturbances: Mapping[Key, Any] | None = None,
) -> Problem:
    """The problem that an SBML model states, with bounds and by default a horizon suggested by a simulation.

    `inputs` and `disturbances` map parameters or boundary species to (low, high), and `parameters` gives others new
    values. A species' state is its concentration, or its amount if it has only substance units. Add a target with
    `replace`.
    """
    return imported(path, inputs, disturbances, horizon, parameters)[1]


def imported(
    path: PathLike, inputs: Any, disturbances: Any, horizon: Any, parameters: Any
) -> tuple[str, Problem]:
    """The text of the problem file, and the problem that it loads as."""
    if not isinstance(path, str) and not hasattr(path, "__fspath__"):
        raise InvalidInput(f"An SBML model is given by the path of its file, not as {quoted(path)}.")
    signals = _ranges(inputs, "input"), _ranges(disturbances, "disturbance")
    values = {
        name: number(value, name) for name, value in statement.mapping(parameters or {}, "parameters").items()
    }
    stated = statement.horizon(horizon, {})
    document = open_document(path)
    try:
        draft = _draft_of(document.getModel(), Path(path).stem, *signals, values)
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


def _ranges(given: Any, role: str) -> dict[str, Interval]:
    return {
        name: statement.finite_bounds(ends, f"The range of the {role} {name}", {})
        for name, ends in statement.mapping(given or {}, f"{role}s").items()
    }


def _draft_of(
    model: Any,
    stem: str,
    inputs: dict[str, Interval],
    disturbances: dict[str, Interval],
    values: dict[str, float],
) -> Draft:
    draft = Draft(model.getName() or model.getId() or stem, Units(model).of_time())
    quantities = quantities_of(model)
    # In the model's order, with what it lacks first, to be refused.
    place = {name: position for position, name in enumerate(quantities)}
    draft.inputs, draft.disturbances = (
        dict(sorted(chosen.items(), key=lambda entry: place.get(entry[0], -1)))
        for chosen in (inputs, disturbances)
    )
    assign_roles(draft, quantities, values)
    for constraint in model.getListOfConstraints():
        if constraint.isSetMath():
            draft.cautions.append(
                f"The model asserts {quoted(libsbml().formulaToL3String(constraint.getMath()), 200)}. That has no "
                "effect on its equations. If it should bind the run, add it under constraints."
            )
    return draft
