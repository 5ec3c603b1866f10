import matplotlib.pyplot as plt
import pandas as pd
import pytest
from oracles import scalar

import sosctrl
from sosctrl import plots

PROBLEM = scalar(units={"x": "$^_{"}, name="from $5 to $\\6", initial={"x": (0, 0.5)})
DRAWINGS = {
    "trajectory": (2, lambda axes: plots.plot_trajectory(sosctrl.counterfactual(PROBLEM, {"x": 0}), axes)),
    "sweep": (3, lambda axes: plots.plot_sweep(sosctrl.sweep(PROBLEM, {"x": 0}, degrees=[1, 2]), axes)),
    "decrease": (
        4,
        lambda axes: plots.plot_decrease(
            sosctrl.check_decrease(1.5, "x^2", problem=PROBLEM, samples=5), axes
        ),
    ),
    "cohort": (
        2,
        lambda axes: plots.plot_cohort(
            PROBLEM, sosctrl.counterfactuals(PROBLEM, pd.DataFrame({"x": [0, 0.5]})), axes
        ),
    ),
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_plot_labels_and_returns_the_given_axes(name, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    count, draw = DRAWINGS[name]
    figure, axes = plt.subplots(count)
    assert list(draw(axes)) == list(axes)
    figure.canvas.draw()  # raises if a label is read as mathematics
    plt.close(figure)
    assert all(ax.get_ylabel() and ax.has_data() for ax in axes) and axes[-1].get_xlabel()
    assert any("^_{" in ax.get_xlabel() + ax.get_ylabel() for ax in axes)
