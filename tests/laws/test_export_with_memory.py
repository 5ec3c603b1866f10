import ctypes
import math
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sosctrl
from sosctrl.cli.main import main

FORMULA = "1 + 0.02*(cgm - 130) + 0.05*(cgm - slow) - 3*(onboard - 1)"
MEMORY = {
    "onboard": {"rate": "(u - onboard)/190", "initial": 1},
    "slow": {"rate": "(cgm - slow)/30", "initial": "cgm"},
}
LANGUAGES = [
    "python",
    "c",
    "control",
    pytest.param(
        "matlab", marks=pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
    ),
]
CODE = [language for language in LANGUAGES if language != "control"]


@pytest.fixture(scope="module")
def law():
    return sosctrl.FeedbackLaw(sosctrl.load_problem("mvp-sensor"), FORMULA, memory=MEMORY)


def plant(sensors, inputs=("u",), **labels):
    bounds = dict.fromkeys(inputs, (-50, 50))
    return sosctrl.Problem({"x": inputs[0]}, {"x": (-9, 9)}, bounds, sensors=sensors, horizon=1, **labels)


def in_python(law):
    names = {}
    exec(sosctrl.export_law(law, "python"), names)
    return names["Law"]()


def stepper(law, language, folder):
    """A function that takes one step, and gives a list of the inputs."""
    count = len(law.problem.inputs)
    if language == "python":
        exported = in_python(law)
        return lambda *readings: list(np.atleast_1d(exported.step(*readings)))
    if language == "control":
        system = law.to_control()
        state = system.initial_state.copy()

        def through_control(*readings):
            inputs = system.output(0, state, readings)
            if system.nstates:
                state[:] = system.dynamics(0, state, readings)
            return list(inputs)

        return through_control
    (folder / "law.c").write_text(sosctrl.export_law(law, "c"))
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "law.c", "-o", "law.so", "-lm"], cwd=folder, check=True)
    library, memory = ctypes.CDLL(str(folder / "law.so")), (ctypes.c_double * 40)(*[7.0] * 40)
    library.law_step.restype = ctypes.c_double
    library.law_reset(memory)

    def through_c(*readings):
        outputs = [ctypes.c_double() for _ in range(count * (count > 1))]
        result = library.law_step(memory, *map(ctypes.c_double, readings), *map(ctypes.byref, outputs))
        return [each.value for each in outputs] or [result]

    return through_c


def replayed(law, language, rows, folder):
    """The inputs for rows of arguments, flattened."""
    if language != "matlab":
        step = stepper(law, language, folder)
        return [u for row in rows for u in step(*np.atleast_1d(row))]
    (folder / "law.m").write_text(sosctrl.export_law(law, "matlab"))
    outputs = ", ".join(f"u{index}" for index in range(len(law.problem.inputs)))
    calls = (", ".join(map(repr, np.atleast_1d(row).tolist())) for row in rows)
    script = "m = [];" + "".join(
        f"[{outputs}, m] = law({row}, m); printf('%.17g ', {outputs});" for row in calls
    )
    return list(map(float, subprocess.check_output(["octave-cli", "--eval", script], cwd=folder).split()))


@pytest.fixture(scope="module")
def simulated(law):
    problem = law.problem.replace(horizon=400)
    return sosctrl.simulate(problem, {"G": 320}, law=law, points=81)


@pytest.mark.parametrize("language", ["python", "c", "control"])
def test_the_closed_loop_is_the_simulated_one(law, simulated, language, tmp_path):
    def rates(_, x, u):
        glucose, effect, plasma, depot = x
        uptake = (0.0022 + (1.33 / 120 - 0.0022) * effect) * glucose
        return [1.33 - uptake, 0.0106 * (plasma - effect), (depot - plasma) / 47, (u - depot) / 49]

    step, x, found = stepper(law, language, tmp_path), [320, 1, 1, 1], []
    for _ in range(81):
        found.append([x[0], *step(x[0])])
        x = solve_ivp(rates, (0, 5), x, args=found[-1][1:], rtol=1e-10, atol=1e-10).y[:, -1]
    assert np.transpose(found) == pytest.approx(
        np.array([simulated.states["G"], simulated.inputs["u"]]), abs=1e-5
    )
    assert {0, 4} & set(simulated.inputs["u"])  # so the memory has followed a clipped input


@pytest.mark.parametrize("language", LANGUAGES)
def test_an_invalid_reading_gives_nan_and_moves_nothing(law, simulated, language, tmp_path):
    readings, expected = list(simulated.states["G"]), list(simulated.inputs["u"])
    for place, reading in [(40, -math.inf), (20, math.nan), (0, math.inf), (0, math.nan)]:
        readings.insert(place, reading)
        expected.insert(place, math.nan)
    assert replayed(law, language, readings, tmp_path) == pytest.approx(expected, abs=1e-9, nan_ok=True)


@pytest.mark.filterwarnings("error")
def test_the_class_has_its_period_resets_and_takes_arrays(law):
    exported = in_python(law)
    first = [exported.step(reading) for reading in (150, 170, math.inf)]
    assert type(exported).period == 5 and isinstance(first[0], float) and first[0] == pytest.approx(1.4)
    exported.reset()
    assert exported.step([150, math.nan]) == pytest.approx([1.4, math.nan], nan_ok=True)
    assert exported.step([170, 150]) == pytest.approx(first[1::-1])


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("switching", [(), ["u"]])
def test_sensors_without_memory_have_the_same_form(language, switching, tmp_path):
    sensors = {name: {"reads": "x", "period": 0.5} for name in ("y", "spare")}
    law = sosctrl.FeedbackLaw(plant(sensors), "-2*y", switching)
    expected = [-50 if switching else -2, math.nan, 50]
    found = replayed(law, language, [(1, 0), (1, math.nan), (-40, 0)], tmp_path)
    assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("language", LANGUAGES)
def test_any_names_two_inputs_and_a_formula_without_a_value(language, tmp_path):
    sensors = {"self": {"reads": "x", "period": 2, "unit": "*/\n\\"}}
    memory = {
        "step": {"rate": "memory - valid", "initial": "2*self"},
        "a */ b": {"rate": "step", "initial": 0},
        "next_x1": {"rate": "log(self)", "initial": 0},
    }
    problem = plant(sensors, ("memory", "valid"), name='"""\n*/', time_unit="\n")
    law = sosctrl.FeedbackLaw(problem, {"memory": "step + self", "valid": "`a */ b`"}, memory=memory)
    # step goes from 2 at the rate 3, so that its integral over the period is 10.
    expected = [3, 0, math.nan, math.nan, 9, 10]
    assert replayed(law, language, [1, -1, 1], tmp_path) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("language", CODE)
@pytest.mark.parametrize(
    "matrix",
    [
        [[0, 0, 0], [0, -0.5, 0], [0, 0, -0.5]],
        [[-0.5, 0, 0], [0.5, -0.5, 0], [0, 1, 0]],
        [[0, 1, 0], [0, 0, 1], [-1, -1.3, -2]],
    ],
)
def test_without_a_period_a_step_takes_the_elapsed_time(matrix, language, tmp_path):
    rates = [f"{a}*a + {b}*b + {c}*c + y - 0.1*u" for a, b, c in matrix]
    memory = {name: {"rate": rate, "initial": "y"} for name, rate in zip("abc", rates)}
    law = sosctrl.FeedbackLaw(plant({"y": "x"}), "a + 2*b - c", memory=memory)
    flow = np.block([[np.array(matrix), np.ones((3, 1))], [np.zeros((1, 4))]])
    rows, m, expected = [(1, 0), (2, 0.3), (-1, 2), (0, 0.01)], np.array([1.0, 1, 1, 0]), []
    for reading, elapsed in rows:
        m = expm(flow * elapsed) @ m
        expected.append(m @ [1, 2, -1, 0])
        m[3] = reading - 0.1 * expected[-1]
    rows[2:2], expected[2:2] = [(1, -1), (1, math.inf)], [math.nan] * 2
    assert replayed(law, language, rows, tmp_path) == pytest.approx(expected, rel=1e-11, nan_ok=True)
    assert "No proof covers a step that the problem did not state" in sosctrl.export_law(law, language)


def test_nonlinear_memory_without_a_period_is_a_continuous_system_and_no_code():
    import control

    law = sosctrl.FeedbackLaw(plant({"y": "x"}), "m + y", memory={"m": {"rate": "-m^2", "initial": 1}})
    with pytest.raises(sosctrl.InvalidInput, match=r"memory\.m\.rate is not linear"):
        sosctrl.export_law(law, "c")
    system, times = law.to_control(), np.linspace(0, 2, 9)
    response = control.input_output_response(system, times, 3, system.initial_state)
    assert system.isctime(strict=True) and response.outputs == pytest.approx(3 + 1 / (1 + times), rel=1e-3)


def test_python_control_runs_the_discrete_system(law, simulated):
    import control

    system = law.to_control()
    assert (system.dt, system.input_labels, system.state_labels) == (5, ["cgm"], ["onboard", "slow"])
    response = control.input_output_response(
        system, simulated.time, simulated.states["G"], system.initial_state
    )
    assert response.outputs == pytest.approx(simulated.inputs["u"], abs=1e-9)


def test_deviations_of_sensors_and_memory_are_kept(law, simulated, tmp_path):
    cgm, slow, onboard = sp.symbols("cgm slow onboard")
    factors = [(0.02, cgm - 130), (0.05, cgm - slow), (-3.0, onboard - 1)]

    class InDeviations(sosctrl.FeedbackLaw):
        in_deviations = property(
            lambda _: {"u": sp.Add(1, *(sp.Mul(*pair, evaluate=False) for pair in factors), evaluate=False)}
        )

    written = InDeviations(law.problem, FORMULA, memory=MEMORY)
    assert "u = 1.0 + 0.02 * dcgm + 0.05 * cgm_minus_slow - 3.0 * donboard;" in sosctrl.export_law(
        written, "c"
    )
    assert replayed(written, "c", simulated.states["G"], tmp_path) == pytest.approx(
        simulated.inputs["u"], abs=1e-9
    )


@pytest.mark.parametrize("language", ["python", "c", "matlab", "latex"])
def test_the_export_gives_the_period_the_units_and_its_limits(law, language):
    text = sosctrl.export_law(law, language)
    assert "mg/dL" in text and "no medical device" in text
    assert (r"every } 5\ \mathrm{min}" if language == "latex" else "Period: 5.0 min") in text


def test_latex_states_the_memory(law):
    assert r"&= \frac{{u} - \mathrm{onboard}}{190}, \quad \mathrm{onboard} = 1 \text{ at }" in law.latex()
    assert r"\mathrm{slow} = \mathrm{cgm} \text{ at }" in law.latex()


@pytest.mark.skipif(not shutil.which("latex"), reason="needs LaTeX")
def test_latex_compiles(law, tmp_path):
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "law.tex").write_text(head + sosctrl.export_law(law, "latex") + r"\end{document}")
    assert subprocess.run(["latex", "-interaction=batchmode", "law.tex"], cwd=tmp_path).returncode == 0


def test_the_command_takes_a_law_file_with_its_problem(tmp_path, capsys):
    path = tmp_path / "mine.toml"
    path.write_text('[law]\nu = "cgm/tau1"\n')
    command = ["export", str(path), "--to", "python", "--name", "my_pump"]
    assert main(command) == 2 and "add --problem" in capsys.readouterr().err
    assert main([*command, "--problem", "mvp-sensor", "--set", "tau1=50"]) == 0
    names = {}
    exec(capsys.readouterr().out, names)
    assert names["MyPump"]().step(100) == pytest.approx(2)
