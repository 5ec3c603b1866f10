"""One law for a whole region: from a subsolution to its gradient law, and on to a tuned polynomial."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from sosctrl.algebra.polynomials import pinned
from sosctrl.dynamics.closed_loop import Runs, run_closed_loop
from sosctrl.dynamics.feedback_law import FeedbackLaw
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.policy import Clipped
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.starts import Starts
from sosctrl.errors import InvalidInput
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.conditions import Form
from sosctrl.hjb.endings import entry_cut
from sosctrl.hjb.hamiltonian import closed_form, gradient_policy
from sosctrl.hjb.program import Program
from sosctrl.laws.reach_law import Law
from sosctrl.laws.report import judge
from sosctrl.laws.tuning import Family, aim_of, margins, tune
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.values import positive, whole_number
from sosctrl.relaxation import TIME, relaxation_of
from sosctrl.sos.program import require_solver
from sosctrl.sos.shape import Shape
from sosctrl.sos.threads import blas_threads

_TYPICAL, _EDGES = 40, 16  # training starts: uniform ones for the cost, and more near the faces
_ROWS, _UNCERTAIN_ROWS = 600, 1_600  # of the program, unless a degree is given
_MISS_PRICE = 300.0  # see `tune`
_MAX_TERMS = 20
_MAX_SAMPLES = 20_000


def synthesize(
    problem: Problem,
    starts: Any = None,
    *,
    degree: int | None = None,
    law_degree: int | None = None,
    time_varying: bool = False,
    gradient: bool = False,
    samples: int = 1000,
    seed: int = 0,
    time_limit: float = 40.0,
    solver: str = "cvxopt",
    progress: Callable[[str], None] | None = None,
) -> Law:
    """One closed-form law for the initial region, or for `starts` (a list of states, or a mapping with ranges).

    One SOS solve of `degree` gives v, the gradient law and a lower bound. Unless `gradient` is set, a clipped
    polynomial is then tuned on simulated runs for at most about `time_limit` seconds. It is free of uncertain
    parameters, and of t unless `time_varying`. The report comes from `samples` fresh starts.
    """
    require_steerable(problem, "A law that reaches a target")
    region, say = Starts.of(problem, starts), progress or (lambda _: None)
    if (
        whole_number(samples, "samples") > _MAX_SAMPLES
        or whole_number(law_degree or 1, "The law's degree") > 6
    ):
        raise InvalidInput(f"The limits are {_MAX_SAMPLES:,} samples and a law of degree 6.")
    require_solver(solver)
    model, deadline = model_of(relaxation_of(problem)), time.monotonic() + positive(time_limit, "time_limit")
    population, random = Population(model, region), np.random.default_rng(whole_number(seed, "seed", 0))
    with blas_threads(0):
        say("solving the SOS program")
        certificate = _subsolution(problem, region, degree, gradient and not time_varying, solver)
        scaled = relaxation_of(problem)
        nominal = {i: scaled.exactly(i, problem.parameters[scaled.names[i]].value) for i in scaled.parameters}
        value = pinned(certificate.cases[0].polynomial, nominal)
        training = np.vstack(
            [
                population.sample(_TYPICAL, random),
                population.sample(_EDGES, random, edges=True),
                population.corners(1e-4),
            ]
        )
        guide = run_closed_loop(model, gradient_policy(relaxation_of(problem), value), training, 100)
        steps = _steps(model, guide)
        level = Family(model, _exponents(model, 0, False), guide, steps, None)
        constant = _tuned(level, training, math.inf, population, random)
        policy = closed_form(relaxation_of(problem), value) if gradient else constant
        if policy is None:
            raise InvalidInput(
                "This Hamiltonian has no minimiser in closed form. Leave --gradient out to tune a law."
            )
        for each, timed in () if gradient else _stages(model, law_degree, time_varying):
            say(f"tuning a law of degree {each}")
            incumbent = run_closed_loop(model, policy, training, 100)
            seed_runs, seed_law = (incumbent, policy) if incumbent.reached.mean() > 0.8 else (guide, None)
            family = Family(model, _exponents(model, each, timed), seed_runs, steps, seed_law)
            tuned = _tuned(family, training, deadline, population, random)
            judges = np.vstack([training, population.sample(200, random)])
            policy = min(policy, tuned, key=lambda p: _rank(run_closed_loop(model, p, judges)))
        say("judging the law on fresh starts")
        law = FeedbackLaw.of_policy(problem, policy)
        if not time_varying and "t" in law.arguments:
            raise InvalidInput("The gradient law of this problem depends on t. Add --time-varying.")
        report = judge(
            model, law.policy, constant, population, samples, random, certificate.lower_bound(region)
        )
    return Law(law, region, certificate, report, "gradient" if gradient else "tuned")


def _subsolution(
    problem: Problem, region: Starts, degree: int | None, stationary: bool, solver: str
) -> Certificate:
    boxes = relaxation_of(problem).boxes(region)
    form = Form(entry_cut(relaxation_of(problem), boxes), stationary)
    options = [
        Program(problem, each, form)
        for each in ((6, 5, 4, 3, 2) if degree is None else (whole_number(degree, "The degree"),))
    ]
    program = next(
        (each for each in options if each.rows <= (_UNCERTAIN_ROWS if problem.uncertain else _ROWS)),
        options[-1],
    )
    case = program.attempt(boxes, solver=solver).subsolution
    if case is None:
        raise InvalidInput(
            f"The solver found no value function of degree {program.degree}. Try another degree."
        )
    certificate = Certificate(problem, (case,))
    if case.form.costless or certificate.lower_bound(region) == math.inf:
        raise InvalidInput(
            "Some starts of the region cannot reach the target in time, so no law serves it. "
            "Shrink the region or lengthen the horizon."
        )
    return certificate


def _exponents(model: Model, degree: int, timed: bool) -> np.ndarray:
    variables = [*([TIME] if timed else []), *model.scaled.states]
    return Shape.of(model.scaled.ring.ngens, degree, [(variables, degree)]).exponents()


def _stages(model: Model, wanted: int | None, timed: bool) -> list[tuple[int, bool]]:
    """The degree of each law to tune, and whether it has t. A law with t starts from the best one without."""
    short = [
        d for d in (1, 2, 3) if d == 1 or len(_exponents(model, d, False)) * len(model.rest) <= _MAX_TERMS
    ]
    degrees = list(range(1, wanted + 1)) if wanted else short
    return [(d, False) for d in degrees] + ([(degrees[-1], True)] if timed else [])


def _steps(model: Model, runs: Runs) -> int:
    """Enough Runge-Kutta steps for the fastest decay along the runs."""
    z = np.nan_to_num(runs.z[:, ::10]).clip(-1, 1)
    nudged = (z + 1e-6 * (np.arange(len(z)) == i)[:, None, None] for i in model.scaled.states)
    speeds = [
        np.max(np.abs(model.rates(*each)[k] - model.rates(*z)[k])) / 1e-6 for k, each in enumerate(nudged)
    ]
    return int(np.clip(max(speeds), 50, 500))


def _tuned(
    family: Family, training: np.ndarray, deadline: float, population: Population, random: np.random.Generator
) -> Clipped:
    """Tune; then add the starts of a larger sample that come closest to failing, and tune again."""
    weights, typical, price = family.fitted, min(_TYPICAL, len(training)), _MISS_PRICE
    for _ in range(4):
        tuned = weights = tune(family, weights, training, typical, price, deadline)
        trial = population.sample(1500, random, edges=True)
        runs = family.run(weights, trial)
        room = np.where(runs.stops > 0, margins(runs), 0) / aim_of(family.model)  # below -1 a run fails
        arriving, keeping = (room > -1).mean(axis=1)
        if room.min() > -0.5 or time.monotonic() > deadline:
            break
        if min(arriving, keeping) < 0.8:
            # Missing may have been cheaper than arriving, or saturation may have hidden every slope.
            price, weights = 30 * price, weights * (1 if keeping > 0.8 else 0.8)
        else:
            training = np.vstack([training, trial[np.argsort(room.min(axis=0))[:8]]])
    return family.policy(tuned)


def _rank(runs: Runs) -> tuple[int, float]:
    """Fewer failures first, then lower cost."""
    return int((~runs.reached).sum()), float(np.nan_to_num(runs.costs.mean(), nan=np.inf))
