"""One law for a whole region: from a subsolution to its gradient law, and on to a tuned polynomial."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, pinned
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.policy import Clipped, Policy
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.simulation.closed_loop import Runs, run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import starts_of
from sosctrl.errors import InvalidInput
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hamiltonian import closed_form, gradient_policy
from sosctrl.hjb.posing import first_relaxation
from sosctrl.hjb.program import Program
from sosctrl.laws.family import Family, runge_kutta_steps
from sosctrl.laws.margins import Margins
from sosctrl.laws.reach_law import Law
from sosctrl.laws.report import judge
from sosctrl.laws.tuning import TYPICAL, tuned
from sosctrl.problem.problem import Problem, require_steerable
from sosctrl.problem.starts import Starts
from sosctrl.problem.values import positive, whole_number
from sosctrl.proofs.value.conditions import Form
from sosctrl.proofs.value.endings import entry_cut
from sosctrl.relaxation import TIME, Relaxation
from sosctrl.sos.program import require_solver
from sosctrl.sos.shape import Shape
from sosctrl.sos.solver.threads import blas_threads

_EDGES = 16  # training starts near the region's faces, beside the typical ones and the corners
_ROWS, _UNCERTAIN_ROWS = 600, 1_600  # of the program, unless a degree is given
_ARRIVING = 0.8  # a law that brings this share of the starts is a better first guess than the gradient law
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
    region, say = starts_of(problem, starts), progress or (lambda _: None)
    if (
        whole_number(samples, "samples") > _MAX_SAMPLES
        or whole_number(law_degree or 1, "The law's degree") > 6
    ):
        raise InvalidInput(f"The limits are {_MAX_SAMPLES:,} samples and a law of degree 6.")
    require_solver(solver)
    model, deadline = model_of(problem), time.monotonic() + positive(time_limit, "time_limit")
    population, random = Population(model, region), np.random.default_rng(whole_number(seed, "seed", 0))
    with blas_threads(0):
        say("solving the SOS program")
        certificate = _subsolution(problem, region, degree, gradient and not time_varying, solver)
        scaled = certificate.cases[0].scaled
        nominal = {i: scaled.exactly(i, problem.parameters[scaled.names[i]].value) for i in scaled.parameters}
        value = pinned(certificate.cases[0].polynomial, nominal)
        tuner = _Tuner(population, random, gradient_policy(scaled, value))
        policy = constant = tuner.best_constant()
        if gradient:
            policy = _gradient_law(scaled, value)
        else:
            for stage, timed in _stages(model, law_degree, time_varying):
                say(f"tuning a law of degree {stage}")
                policy = tuner.improved(policy, _exponents(model, stage, timed), deadline)
        say("judging the law on fresh starts")
        law = FeedbackLaw.of_policy(problem, policy)
        if not time_varying and "t" in law.arguments:
            raise InvalidInput("The gradient law of this problem depends on t. Add --time-varying.")
        report = judge(
            model, law.policy, constant, population, samples, random, certificate.lower_bound(region)
        )
    return Law(law, region, certificate, report, "gradient" if gradient else "tuned")


def _gradient_law(scaled: Relaxation, value: Polynomial) -> Clipped:
    policy = closed_form(scaled, value)
    if policy is None:
        raise InvalidInput(
            "This Hamiltonian has no minimiser in closed form. Leave --gradient out to tune a law."
        )
    return policy


class _Tuner:
    """What the stages of tuning share: the training starts, and the gradient law's runs from them as a guide."""

    def __init__(self, population: Population, random: np.random.Generator, guide: Policy) -> None:
        self.model = population.model
        self.population = population
        self.random = random
        edges = [population.sample(TYPICAL, random), population.sample(_EDGES, random, edges=True)]
        self.training = np.vstack([*edges, population.corners(1e-4)])
        self.guide = run_closed_loop(self.model, guide, self.training, 100)
        self.margins, self.steps = Margins(self.guide), runge_kutta_steps(self.model, self.guide)

    def best_constant(self) -> Clipped:
        family = Family(self.margins, _exponents(self.model, 0, False), self.guide, self.steps, None)
        return tuned(family, self.training, self.population, self.random, math.inf)

    def improved(self, incumbent: Clipped, exponents: np.ndarray, deadline: float) -> Clipped:
        """The better of the incumbent and a law with these monomials."""
        runs = run_closed_loop(self.model, incumbent, self.training, 100)
        if runs.reached.mean() > _ARRIVING:
            family = Family(self.margins, exponents, runs, self.steps, incumbent)
        else:
            family = Family(self.margins, exponents, self.guide, self.steps, None)
        challenger = tuned(family, self.training, self.population, self.random, deadline)
        starts = np.vstack([self.training, self.population.sample(200, self.random)])
        return min(incumbent, challenger, key=lambda law: _rank(run_closed_loop(self.model, law, starts)))


def _subsolution(
    problem: Problem, region: Starts, degree: int | None, stationary: bool, solver: str
) -> Certificate:
    scaled = first_relaxation(problem, region)
    boxes = scaled.boxes(region)
    form, limit = Form(entry_cut(scaled, boxes), stationary), _UNCERTAIN_ROWS if problem.uncertain else _ROWS
    for tried in (6, 5, 4, 3, 2) if degree is None else (whole_number(degree, "The degree"),):
        program = Program(problem, tried, form, scaled=scaled)
        if program.rows <= limit:
            break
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
    variables = range(TIME if timed else TIME + 1, model.states.stop)
    return Shape.of(model.states.stop, degree, [(variables, degree)]).exponents()


def _stages(model: Model, wanted: int | None, timed: bool) -> list[tuple[int, bool]]:
    """The degree of each law to tune, and whether it has t. A law with t starts from the best one without."""
    short = [
        d for d in (1, 2, 3) if d == 1 or len(_exponents(model, d, False)) * len(model.rest) <= _MAX_TERMS
    ]
    degrees = list(range(1, wanted + 1)) if wanted else short
    return [(d, False) for d in degrees] + ([(degrees[-1], True)] if timed else [])


def _rank(runs: Runs) -> tuple[int, float]:
    """Fewer failures first, then lower cost."""
    return int((~runs.reached).sum()), float(np.nan_to_num(runs.costs.mean(), nan=np.inf))
