"""Whether simulation contradicts the claim of a saved file. It reads the JSON, without the package."""

import re
from functools import cache

import numpy as np

FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "abs")}
RUNS, STEPS, FOREVER = 96, 80, 12.0
SLACK = 2e-3  # in the units of the samples, whose numbers are near 1: far more than the error of these steps


@cache
def compiled(text):
    return compile(str(text).replace("^", "**"), "<formula>", "eval")


def value(text, at):
    return eval(compiled(text), FUNCTIONS, at)


def side(relation, at):
    """What is at least 0 where an inequality holds, and 0 where an equality does."""
    left, operator, right = re.split("(<=|>=|==)", relation)
    return (value(left.strip(), at) - value(right.strip(), at)) * (-1 if operator == "<=" else 1)


def hold(relations, at, slack=0.0):
    sides = (-abs(side(r, at)) if "==" in r else side(r, at) for r in relations)
    return np.all([at["run"] >= 0, *(at["run"] * 0 + each >= -slack for each in sides)], axis=0)


def spread(ends, random, shape=RUNS):
    """Points of an interval, two thirds of them at its ends."""
    return ends[0] + (ends[1] - ends[0]) * random.uniform(-1, 2, shape).clip(0, 1)


class Runs:
    """Runge and Kutta's rule on the plant, the memory and the cost. `at` has each name by time and run."""

    def __init__(self, data, starts, until, inputs=None):
        self.problem = problem = data["problem"]
        self.inputs, self.memory = inputs, data.get("memory") or {}
        self.feedback, self.sensors = data.get("feedback") or {}, problem.get("sensors", {})
        period = next((sensor.get("period") for sensor in self.sensors.values()), None)
        samples = np.arange(0, until, period).round(9) if period else ()
        times, random = (
            np.union1d(np.linspace(0, until, STEPS + 1).round(9), samples),
            np.random.default_rng(0),
        )
        count = len(next(iter(starts.values())))
        now = {"run": np.arange(count), "cost": np.zeros(count), **starts}
        for name, given in problem["parameters"].items():
            now[name] = (
                spread(given["bounds"], random, count) if isinstance(given, dict) else value(given, now)
            )
        signals = {w: entry["bounds"] for w, entry in problem.get("disturbances", {}).items()}
        signals |= {f"{y} error": np.multiply((-1, 1), s.get("error", 0)) for y, s in self.sensors.items()}
        rates = {x: entry["rate"] for x, entry in (problem["states"] | self.memory).items()}
        rates["cost"], path = problem["running_cost"], []
        for t, h in zip(times, np.append(np.diff(times), 0)):
            switches = random.random(count) < (
                now["run"] % 3 / 15 if t else 1
            )  # a third of the signals are constant
            now |= {
                w: np.where(switches, spread(ends, random, count), now.get(w, 0))
                for w, ends in signals.items()
            }
            now = self.closed(now | {"t": t}, reads=not period or t in samples)
            path.append(now)
            slopes = [{x: value(rate, now) for x, rate in rates.items()}]
            for share in (h / 2, h / 2, h):
                moved = {x: now[x] + share * slope for x, slope in slopes[-1].items()}
                there = self.closed(now | moved | {"t": t + share}, reads=not period)
                slopes.append({x: value(rate, there) for x, rate in rates.items()})
            a, b, c, d = slopes
            now = now | {x: now[x] + h / 6 * (a[x] + 2 * b[x] + 2 * c[x] + d[x]) for x in rates}
        self.at = {name: np.array([each[name] + 0.0 * now["run"] for each in path]) for name in now}

    def closed(self, now, reads):
        for name, text in self.problem.get("definitions", {}).items():
            now[name] = value(text, now)
        if reads:
            now |= {y: value(sensor["reads"], now) + now[f"{y} error"] for y, sensor in self.sensors.items()}
            now |= {m: value(entry["initial"], now) for m, entry in self.memory.items() if m not in now}
            for u, entry in self.problem["inputs"].items():
                wanted = self.inputs(u, now["t"]) if self.inputs else value(self.feedback[u], now)
                now[u] = np.clip(wanted, *entry["bounds"])
        return now

    def inside(self, states=None, slack=0.0):
        """So far, by time and run."""
        bounds = {
            x: entry["bounds"] for x, entry in self.problem["states"].items() if states is None or x in states
        }
        relations = [r for x, (low, high) in bounds.items() for r in (f"{x} >= {low}", f"{x} <= {high}")]
        return np.logical_and.accumulate(hold(relations, self.at, slack))

    def keeps(self, key, slack=0.0):
        return np.logical_and.accumulate(hold(self.problem.get(key, ()), self.at, slack))

    def in_target(self, slack=0.0):
        """An equality counts as met at the step after its side has changed sign."""
        met = hold([r for r in self.problem["target"] if "==" not in r], self.at, slack)
        for gaps in (side(r, self.at) for r in self.problem["target"] if "==" in r):
            met &= (abs(gaps) <= slack) | (gaps * np.vstack([gaps[:1], gaps[:-1]]) <= 0)
        return met


def starts_in(data):
    """Points of the stated region that meet the relations which cut it, or else its one start."""
    starts, problem, random = data["starts"], data["problem"], np.random.default_rng(1)
    if "region" not in starts:
        return {x: np.full(RUNS, at) for x, at in starts["points"][0].items()}
    points = {x: spread(ends, random, 8 * RUNS) for x, ends in starts["region"].items()}
    met = hold(
        [*problem["constraints"], *problem.get("initial_set", ())], points | {"run": np.arange(8 * RUNS)}
    )
    return {x: values[met][:RUNS] for x, values in points.items()}


def counted_runs(data):
    """The runs, when each counts, and whether one leaves bounds that it is claimed to keep."""
    runs = Runs(data, starts_in(data), FOREVER if data["forever"] else data["horizon"])
    lasts = runs.keeps("assumptions") & (runs.inside() if data.get("within_bounds") else True)
    leaves = (lasts & ~runs.inside(data.get("confined"), SLACK)).any()
    return runs, lasts & (runs.at["t"] >= data.get("after", 0)), leaves


def of_range(data):
    runs, counts, leaves = counted_runs(data)
    values = value(data["expression"], runs.at)[counts]
    return leaves or (values < data["lower"] - SLACK).any() or (values > data["upper"] + SLACK).any()


def of_safety(data):
    if data["status"] == "unsafe":
        return of_witness(data)
    runs, counts, leaves = counted_runs(data)
    return leaves or not hold(data["keep"], runs.at, SLACK)[counts].all()


def of_witness(data):
    """For a witness whose signals are all zero, and which starts within a box."""
    start = {x: np.array(values[:1]) for x, values in data["witness"]["states"].items()}
    runs = Runs(data, start, data["witness"]["time"][-1])
    is_start = all(low <= start[x][0] <= high for x, (low, high) in data["starts"]["region"].items())
    is_start &= runs.keeps("initial_set", SLACK)[0].all() & runs.keeps("constraints", SLACK)[0].all()
    breaks = (
        ~hold(data["keep"], runs.at, -SLACK) & runs.keeps("assumptions", SLACK) & runs.inside(slack=SLACK)
    )
    return not (is_start and breaks.any())


def of_arrival(data):
    runs = Runs(data, starts_in(data), data["by"])
    allowed = runs.inside(slack=SLACK) & runs.keeps("constraints", SLACK)
    arrives = runs.in_target(SLACK) & np.vstack([allowed[:1], allowed[:-1]])
    return not (arrives | ~runs.keeps("assumptions", -SLACK)).any(axis=0).all()


def strays(runs, equilibrium):
    """Whether a run leaves the bounds, or comes to rest somewhere else."""
    at, states = runs.at, runs.problem["states"]
    rests = np.all([abs(at[x][-1] - at[x][-STEPS // 4]) < SLACK for x in states], axis=0)
    is_off = np.any([abs(at[x][-1] - equilibrium[x]) > 20 * SLACK for x in states], axis=0)
    return not runs.inside(slack=SLACK).all() or (rests & is_off).any()


def of_lyapunov(data):
    random = np.random.default_rng(1)
    points = {
        x: random.uniform(*entry["bounds"], 100 * RUNS) for x, entry in data["problem"]["states"].items()
    }
    inside = value(data["lyapunov"], points) <= data["level"]
    runs = Runs(data, {x: values[inside][:RUNS] for x, values in points.items()}, FOREVER)
    return (
        strays(runs, data["equilibrium"]) or (value(data["lyapunov"], runs.at) > data["level"] + SLACK).any()
    )


def of_regulator(data):
    runs = Runs(data, starts_in(data), FOREVER)
    ranges = [r for x, (low, high) in data["ranges"].items() for r in (f"{x} >= {low}", f"{x} <= {high}")]
    kept = [*ranges, *data.get("kept", ()), *data["problem"]["constraints"]]
    return strays(runs, data["equilibrium"]) or not hold(kept, runs.at, SLACK).all()


def least_costs(data, starts):
    """From each start, that of the best constant input that arrives; infinite if none does."""
    problem, count = data["problem"], len(next(iter(starts.values())))
    levels = {
        u: np.tile(np.linspace(*entry["bounds"], RUNS), count) for u, entry in problem["inputs"].items()
    }
    repeated = {x: np.repeat(values, RUNS) for x, values in starts.items()}
    runs = Runs(data, repeated, problem["horizon"], lambda u, _: levels[u])
    arrives = runs.in_target() & runs.inside() & runs.keeps("constraints", 1e-6)
    costs = np.where(arrives, runs.at["cost"] + value(problem["terminal_cost"], runs.at), np.inf)
    return costs.min(axis=0).reshape(count, RUNS).min(axis=1)


def of_solution(data):
    start = {x: np.array([at]) for x, at in data["starts"]["points"][0].items()}
    return least_costs(data, start)[0] < data["lower_bound"] - SLACK


def of_law(data):
    """For one state. The mean is by the midpoint rule, which is given a twentieth."""
    ((x, (low, high)),) = data["starts"]["region"].items()
    costs = least_costs(data, {x: low + (high - low) * (np.arange(8) + 0.5) / 8})
    return costs.mean() < 0.95 * data["report"]["mean_lower_bound"] - SLACK


def of_counterfactual(data):
    start, path = {x: np.array([at]) for x, at in data["factual"].items()}, data["trajectory"]
    if data["uncertainty"] == "nominal" and least_costs(data, start)[0] < data["lower_bound"] - SLACK:
        return True
    repeated = {x: np.repeat(values, 8) for x, values in start.items()}
    runs = Runs(
        data, repeated, data["final_time"], lambda u, t: np.interp(t, path["time"], path["inputs"][u])
    )
    return not (runs.in_target(SLACK) & runs.inside(slack=SLACK) & runs.keeps("constraints", SLACK))[-1].all()


def is_contradicted(data):
    with np.errstate(all="ignore"):
        return bool(globals()[f"of_{data['kind']}"](data))
