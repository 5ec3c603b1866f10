"""From a rough plan to an input that an independent integration confirms."""

import numpy as np

from sosctrl.dynamics.model import TOLERANCE, Model
from sosctrl.dynamics.open_loop import SAMPLES, Response, respond
from sosctrl.dynamics.transcription import Plan, transcription_of
from sosctrl.relaxation import TIME

INTERVALS = 50
MARGIN = 1e-6  # how far inside the target to aim, so that other integrators end inside too
_CORRECTIONS = 6


def plan_of(response: Response) -> Plan:
    """An integrated signal, as a guess."""
    z = np.nan_to_num(response.z[:, ::SAMPLES])
    return Plan(response.signal, z[response.model.states].clip(-1, 1), z[response.model.parameters, 0])


def margin_from(model: Model, start: np.ndarray, margin: float = MARGIN) -> float:
    """The margin, made smaller for a start that is hardly outside the target, and for a thin target."""
    margin = min(margin, model.thickness / 1000)
    z = np.concatenate([[-1.0], start, model.nominal, model.rest])
    distance = -float(model.faces(z).min())
    return float(np.clip(distance / 1000, 1e-9, margin)) if distance > 0 else margin


def refine(
    model: Model,
    guess: Plan,
    *,
    size: float,
    mesh: np.ndarray | None = None,
    margin: float = MARGIN,
    free_parameters: bool = False,
) -> Response | None:
    """A locally optimal, admissible signal near the guess, or None.

    Collocation is not exact. After each solve the signal is integrated; the next solve then takes that path's
    own defects as its right-hand side, and backs off from any constraint that was broken between nodes.
    """
    mesh = np.linspace(0, 1, INTERVALS + 1) if mesh is None else mesh
    program = transcription_of(model, len(mesh) - 1, guess.parameters.shape[1])
    start, plan, best = guess.states[:, 0, 0], guess.on(mesh), None
    adjustments = program.unadjusted(margin_from(model, start, margin))
    for _ in range(_CORRECTIONS):
        solved = program.solve(plan, adjustments, size, free_parameters)
        if solved is None and adjustments.margin > 0 and model.scaled.target.inequalities:
            adjustments.margin = 0.0  # the target may have no interior
            solved = program.solve(plan, adjustments, size, free_parameters)
        if solved is None:
            break
        plan, response = solved, respond(model, start, solved.signal, solved.parameters)
        if response.admissible:
            best = response
            depth = min([np.inf, *map(np.min, model.target(*response.z[:, -1]))])
            drift = np.abs(response.z[model.states, -1] - plan.states[:, -1]).max()
            if depth >= adjustments.margin / 4 and drift < 1e-4:
                break
        if not np.isfinite(response.z).all():
            break
        if np.abs(response.z[model.states, ::SAMPLES] - plan.states).max() < 1e-5:
            breaches = response.breaches[: len(adjustments.back_offs), 1:]
            worst = breaches.reshape(len(breaches), -1, SAMPLES, breaches.shape[2]).max(axis=2)
            adjustments.back_offs += np.where(worst > TOLERANCE / 2, 4 * worst, 0)
        adjustments.defects = program.defects(response.z[:, ::SAMPLES])
    return best and best.stopped_at_entry(adjustments.margin or min(TOLERANCE / 100, model.thickness / 1000))


def adapted_mesh(response: Response, intervals: int) -> np.ndarray:
    """A mesh with half of its points spread evenly and half where the inputs and states bend."""
    z = response.z[:, ::SAMPLES, 0]
    shares = (z[TIME] + 1) / (z[TIME, -1] + 1)
    widths = np.maximum(np.diff(shares), 1e-12)
    slopes = np.diff(z, axis=1) / widths / (np.ptp(z, axis=1)[:, None] + 1e-9)
    turns = np.abs(np.diff(slopes, axis=1)).sum(axis=0)
    bends = np.sqrt(np.convolve(np.pad(turns, 1, mode="edge"), [1, 1], "valid") * widths)
    mass = np.append(0, np.cumsum(widths + bends / (bends.sum() + 1e-9)))
    return np.interp(np.linspace(0, mass[-1], intervals + 1), mass, shares)
