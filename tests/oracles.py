"""Checks that share no code with the package's own integration."""

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

import sosctrl


def scalar(**changes):
    """x' = u from 0 to x >= 1 within time 1: the least effort is 1."""
    stated = {"dynamics": {"x": "u"}, "bounds": {"x": (-2, 2)}, "inputs": {"u": (-3, 3)}}
    return sosctrl.Problem(**stated | {"target": "x >= 1", "horizon": 1, "initial": {"x": 0}} | changes)


def replay(problem, data, parameters=None):
    """Integrate a result's JSON inputs in the user's units. Returns the end, the cost and the worst breach."""
    values = {name: p.value for name, p in problem.parameters.items()} | dict(parameters or {})
    symbols = [problem.symbols[name] for name in ("t", *problem.states, *problem.inputs)]

    def function(expressions):
        known = {problem.symbols[name]: value for name, value in values.items()}
        return sp.lambdify(symbols, [each.subs(known) for each in expressions], dummify=True)

    def misses(relations, point):
        sides = function([side for each in relations for side in each.args])(*point)
        return [
            {"<=": a - b, ">=": b - a, "==": abs(a - b)}[each.rel_op]
            / max(1, np.max(np.abs(a)), np.max(np.abs(b)))
            for each, a, b in zip(relations, sides[::2], sides[1::2])
        ]

    rates, path = function([*problem.dynamics.values(), problem.running_cost]), data["trajectory"]
    time, inputs = path["time"], np.array([path["inputs"][name] for name in problem.inputs])
    low, high = np.array([*problem.bounds.values(), *problem.inputs.values()]).T
    state = [*(data["factual"][name] for name in problem.states), 0.0]
    points = [[0.0, *state[:-1], *inputs[:, 0]]]

    def at(t):
        return [np.interp(t, time, each) for each in inputs]

    for span in zip(time, time[1:]):
        run = solve_ivp(
            lambda t, y: rates(t, *y[:-1], *at(t)),
            span,
            state,
            "DOP853",
            np.linspace(*span, 4),
            rtol=1e-11,
            atol=1e-14,
        )
        state = run.y[:, -1]
        points += [[t, *y[:-1], *at(t)] for t, y in zip(run.t, run.y.T)]
    points = np.array(points)
    outside = np.maximum(low - points[:, 1:], points[:, 1:] - high) / (high - low)
    breaches = [outside, *misses(problem.constraints, points.T), *misses(problem.target, points[-1])]
    cost = state[-1] + function([problem.terminal_cost])(*points[-1])[0]
    return dict(zip(problem.states, state)), cost, max(np.max(each) for each in breaches)


def assert_solves(problem, result, optimum):
    """The result is optimal, brackets the known optimum, and survives an independent integration."""
    end, cost, breach = replay(problem, result.to_dict())
    assert result.status == "optimal"
    assert result.lower_bound <= optimum + 1e-5 * abs(optimum)
    assert optimum - 1e-4 * abs(optimum) <= result.cost <= optimum + 0.01 * abs(optimum)
    assert np.isclose(cost, result.cost, rtol=1e-6, atol=0)
    assert breach < 1e-6
    for name, (low, high) in problem.bounds.items():
        assert abs(end[name] - result.counterfactual[name]) < 1e-7 * (high - low)
