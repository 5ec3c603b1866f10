"""The runs on which laws are compared and tuned: a scenario or random signals, with random errors of the sensors."""

from collections.abc import Sequence

import numpy as np

from sosctrl.dynamics.compiling import stacked
from sosctrl.dynamics.loop_model import LoopModel
from sosctrl.dynamics.model import model_of
from sosctrl.dynamics.optimisation.shooting import Experiment, Shooting, Stepper
from sosctrl.dynamics.population import Population
from sosctrl.dynamics.simulation.under_signals import Course
from sosctrl.laws.regulator.output_feedback.setting import Setting

_RUNS, _LENGTH = 4, 12.0  # without a scenario: so many runs, of so many of the loop's time scales
_DWELL = (0.3, 2.5)  # how long a random disturbance stays, in time scales
_CALM = 0.5  # the share of that time for which it rests
_FASTER = 2.0  # the steps allow for tuning to make the loop so much faster than it is
_ERROR_STEPS = 20  # to a time scale, for an error that is not sampled


class Training:
    """The same `starts` and signals for every law. A start holds the plant's states and the uncertain parameters."""

    def __init__(
        self, setting: Setting, time_scale: float, scenario: Sequence[Course] | None, seed: int
    ) -> None:
        self.setting, problem, random = setting, setting.problem, np.random.default_rng(seed)
        self.duration = float(scenario[0].time[-1]) if scenario else _LENGTH * time_scale
        population = Population(model_of(problem), setting.task.starts)
        self.starts = population.sample(_RUNS, random)
        if scenario and not problem.uncertain:
            self.starts = np.array([list(setting.task.starts.centre().values())])
        times = np.arange(
            0,
            self.duration + time_scale,
            problem.period or max(time_scale / _ERROR_STEPS, self.duration / 1e4),
        )
        self.running_cost = setting.task.cost
        self.courses: list[tuple[list[Course], dict[str, Course]]] = []
        for _ in self.starts:
            disturbances = scenario or [
                self._random(name, time_scale, random) for name in problem.disturbances
            ]
            errors = {
                y: Course(times, random.uniform(-s.error, s.error, len(times)))
                for y, s in problem.sensors.items()
            }
            self.courses.append((list(disturbances), errors))

    def _random(self, name: str, time_scale: float, random: np.random.Generator) -> Course:
        count = int(_LENGTH / _DWELL[0]) + 1
        times = time_scale * np.cumsum([0, *random.uniform(*_DWELL, count - 1)])
        values = random.uniform(*self.setting.problem.disturbances[name].bounds, count)
        return Course(times, np.where(random.random(count) < _CALM, self.setting.calm[name], values))

    def signals(self, model: LoopModel, run: int) -> list[Course]:
        """Those of one run, for a law that may read only some of the sensors."""
        disturbances, errors = self.courses[run]
        return [*disturbances, *(errors[name] for name in model.loop.errors)]

    def shooting(
        self, stepper: Stepper, gains: Sequence[float] = (), duration: float | None = None
    ) -> Shooting:
        """With steps that suit the loop at the equilibrium and at the starts. The `gains` follow the parameters."""
        model, setting = stepper.model, self.setting
        rest = [float(setting.task.equilibrium[x]) for x in setting.problem.states]
        rows = np.vstack([[*rest, *self.starts[0, len(rest) :]], self.starts])
        calm = [*setting.calm.values(), *[0.0] * len(model.loop.errors)]
        z = np.array([model.at_start(np.append(row, gains), calm) for row in rows]).T
        z[model.states] = stacked(model.start()(*z), z[0])
        fastest, swing = stepper.spectrum(z)
        return Shooting(
            stepper,
            duration or self.duration,
            (fastest * (1.2 if model.loop.period else _FASTER), swing / 2),
            200,
        )

    def experiments(self, shooting: Shooting) -> list[Experiment]:
        """Each run's signals in the middle of each step."""
        times, found = shooting.times, []
        for run, start in enumerate(self.starts):
            means = [
                np.mean(c.ends(times, times + shooting.step), axis=0)
                for c in self.signals(shooting.model, run)
            ]
            found.append(Experiment(start, np.reshape(means, (-1, len(times))), shooting.step))
        return found

    def cost(self, model: LoopModel, runs: Sequence[np.ndarray]) -> float:
        """The mean of the running cost, over time and the runs."""
        cost = float(np.mean([model.values([self.running_cost], z)[0] for z in runs]))
        return cost if np.isfinite(cost) else np.inf
