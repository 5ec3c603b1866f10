"""One law for a whole region: from a subsolution to its gradient law, and on to a tuned polynomial."""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from sosctrl.algebra.polynomials import Polynomial, pinned
from sosctrl.clock import Clock
from sosctrl.dynamics.model import Model, model_of
from sosctrl.dynamics.policy import Clipped, Policy, at_rest
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.simulation.closed_loop import Runs, run_closed_loop
from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.dynamics.starts import starts_of, starts_or_region
from sosctrl.errors import InvalidInput, option
from sosctrl.hjb.certificate import Certificate
from sosctrl.hjb.hamiltonian import closed_form, gradient_policy
from sosctrl.hjb.posing import first_relaxation
from sosctrl.hjb.program import Program
from sosctrl.laws.family import Family, runge_kutta_steps
from sosctrl.laws.margins import Margins
from sosctrl.laws.reach_law import Law
from sosctrl.laws.report import LawReport, judge
from sosctrl.laws.tuning import TYPICAL, tuned
from sosctrl.problem.posed import posed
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
# Unless a degree is given; v is only a first guess, so its solve is kept short.
_ROWS, _UNCERTAIN_ROWS = 600, 1_600
_ARRIVING = 0.8  # a law that brings this share of the starts is a better first guess than the gradient law
# Unless a degree is given; each needs its own runs for every slope, and a longer law is hard to read.
_MAX_TERMS = 20
_MAX_SAMPLES = 20_000  # all of their runs are in memory at once
# With under so many seconds left, a few are judged first, in case no more can be.
_FEW_SAMPLES, _SHORT = 50, 15.0
_PROGRAM_SHARE, _TUNING_SHARE = 0.5, 0.7  # of the time that is left, so that the law can still be judged


def synthesize(
    problem: Problem,
    starts: Any = None,
    *,
    region: Any = None,
    degree: int | None = None,
    law_degree: int | None = None,
    time_varying: bool = False,
    gradient: bool = False,
    samples: int = 1000,
    seed: int = 0,
    time_limit: float = 60.0,
    solver: str = "cvxopt",
    progress: Callable[[str], None] | None = None,
) -> Law:
    """One closed-form law for the initial region, or for another `region` (a mapping with ranges) or list of `starts`.

    One SOS solve of `degree` gives v, the gradient law and a lower bound. Unless `gradient` is set, a clipped
    polynomial is then tuned on simulated runs. It is free of uncertain parameters, and of t unless `time_varying`.
    The report comes from `samples` fresh starts. After `time_limit` seconds the best law so far is returned, with
    `timed_out`.
    """
    require_steerable(problem, "A law that reaches a target")
    if problem.sensors:
        raise InvalidInput(
            f"A reach law reads every state, but this problem has the sensors {', '.join(problem.sensors)}. "
            "Use regulate for a law that reads only those, or remove them."
        )
    stated, problem = problem, posed(problem)
    region, say = starts_of(problem, starts_or_region(starts, region)), progress or (lambda _: None)
    if (
        whole_number(samples, "samples") > _MAX_SAMPLES
        or whole_number(law_degree or 1, "The law's degree") > 6
    ):
        raise InvalidInput(f"The limits are {_MAX_SAMPLES:,} samples and a law of degree 6.")
    require_solver(solver)
    model, clock = model_of(problem), Clock(positive(time_limit, "time_limit"))
    population, random = Population(model, region), np.random.default_rng(whole_number(seed, "seed", 0))
    with blas_threads(0):
        say("solving the SOS program")
        solving, stationary = clock.share(_PROGRAM_SHARE), gradient and not time_varying
        certificate = solving.run(lambda: _subsolution(problem, region, degree, stationary, solver, solving))
        certificate = certificate or Certificate(problem)
        stages = [] if gradient else _stages(model, law_degree, time_varying)
        tuning, resting = clock.share(_TUNING_SHARE), at_rest(model)
        laws = _tuned_laws(certificate, stages, population, random, tuning, say)
        constant, policy = tuning.last(laws, (resting, resting))
        law = FeedbackLaw.of_policy(stated, _gradient_law(certificate) if gradient else policy)
        if not time_varying and "t" in law.arguments:
            raise InvalidInput(
                f"The gradient law of this problem depends on t. Add {option('--time-varying', 'time_varying=True')}."
            )
        say("judging the law on fresh starts")
        bound = certificate.lower_bound(region)
        counts = [_FEW_SAMPLES, samples] if samples > _FEW_SAMPLES and clock.left < _SHORT else [samples]
        reports = (
            judge(model, law.policy, constant, population, count, deepcopy(random), bound) for count in counts
        )
        report = clock.last(reports, LawReport.unjudged(bound))
    return Law(law, region, certificate, report, "gradient" if gradient else "tuned", clock.timed_out)


def _nominal_value(certificate: Certificate) -> tuple[Relaxation, Polynomial]:
    """v under the nominal parameters, with its relaxation."""
    (case,) = certificate.cases
    scaled, parameters = case.scaled, certificate.problem.parameters
    nominal = {i: scaled.exactly(i, parameters[scaled.names[i]].value) for i in scaled.parameters}
    return scaled, pinned(case.polynomial, nominal)


def _gradient_law(certificate: Certificate) -> Clipped:
    if not certificate.cases:
        raise InvalidInput(
            f"The time ran out before there was a value function. Raise {option('--time-limit')}."
        )
    policy = closed_form(*_nominal_value(certificate))
    if policy is None:
        raise InvalidInput(
            f"This Hamiltonian has no minimiser in closed form. Leave {option('--gradient')} out to tune a law."
        )
    return policy


def _tuned_laws(
    certificate: Certificate,
    stages: list[tuple[int, bool]],
    population: Population,
    random: np.random.Generator,
    clock: Clock,
    say: Callable[[str], None],
) -> Iterator[tuple[Clipped, Clipped]]:
    """The best constant input, with ever better laws."""
    model = population.model
    guide = gradient_policy(*_nominal_value(certificate)) if certificate.cases else at_rest(model)
    tuner = _Tuner(population, random, guide)
    policy = constant = tuner.best_constant(clock)
    yield constant, policy
    for degree, timed in stages:
        if clock.late:
            return
        say(f"tuning a law of degree {degree}")
        policy = tuner.improved(policy, _exponents(model, degree, timed), clock)
        yield constant, policy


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

    def best_constant(self, clock: Clock) -> Clipped:
        family = Family(self.margins, _exponents(self.model, 0, False), self.guide, self.steps, None)
        return tuned(family, self.training, self.population, self.random, clock)

    def improved(self, incumbent: Clipped, exponents: np.ndarray, clock: Clock) -> Clipped:
        """The better of the incumbent and a law with these monomials."""
        runs = run_closed_loop(self.model, incumbent, self.training, 100)
        if runs.reached.mean() > _ARRIVING:
            family = Family(self.margins, exponents, runs, self.steps, incumbent)
        else:
            family = Family(self.margins, exponents, self.guide, self.steps, None)
        challenger = tuned(family, self.training, self.population, self.random, clock)
        starts = np.vstack([self.training, self.population.sample(200, self.random)])
        return min(incumbent, challenger, key=lambda law: _rank(run_closed_loop(self.model, law, starts)))


def _subsolution(
    problem: Problem, region: Starts, degree: int | None, stationary: bool, solver: str, clock: Clock
) -> Certificate | None:
    scaled = first_relaxation(problem, region)
    boxes = scaled.boxes(region)
    form, limit = Form(entry_cut(scaled, boxes), stationary), _UNCERTAIN_ROWS if problem.uncertain else _ROWS
    for tried in (6, 5, 4, 3, 2) if degree is None else (whole_number(degree, "The degree"),):
        program = Program(problem, tried, form, scaled=scaled)
        if program.rows <= limit:
            break
    case = program.attempt(boxes, solver=solver, deadline=clock.deadline).subsolution
    if case is None:
        if clock.late:
            return None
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
