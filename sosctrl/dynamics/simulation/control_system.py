"""A law as a system of python-control."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from sosctrl.dynamics.compiling import compiled
from sosctrl.errors import InvalidInput
from sosctrl.problem.feedback.law import StatedLaw


def control_system(law: StatedLaw, arguments: Sequence[str], name: str | None, all_states: bool) -> Any:
    """A NonlinearIOSystem whose states are the memory. In discrete time, NaN is memory that has not started.

    If a reading is NaN or infinite, the inputs are NaN and the memory stays.
    """
    try:
        import control
    except ImportError:
        raise InvalidInput(
            "to_control needs python-control. Install sosctrl with its [control] extra."
        ) from None
    problem, memory, inputs = law.problem, list(law.memory), list(law.problem.inputs)
    unread = set() if all_states else set(problem.states) - law.reads
    sensed = [x for x in arguments if x != "t" and x not in unread]
    period = law.period if law.has_sensors_or_memory else None
    symbols = [problem.symbols.get(x, sp.Symbol(x)) for x in ("t", *sensed, *memory, *inputs)]
    starts, rates = [m.initial for m in law.memory.values()], [m.rate for m in law.memory.values()]
    start = compiled(starts, symbols[: 1 + len(sensed)], {})
    formulas = compiled(list(law.polynomials.values()), symbols[: -len(inputs)], {})
    move = compiled(list(law.memory_step.values()) if period and memory else rates, symbols, {})
    low, high = np.array(list(problem.inputs.values())).T
    switches = [u in law.switching for u in inputs]

    @np.errstate(all="ignore")
    def step(time: float, state: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inputs, and the memory's next value or rate."""
        known, state = np.array([time, *readings], float), np.array(state if memory else [], float)
        started = np.where(np.isnan(state), start(*known), state)
        raw = np.array(formulas(*known, *started))
        clipped = np.where(switches, np.where(raw > 0, high, low), raw).clip(low, high)
        moved = np.array(move(*known, *started, *clipped), float)
        if np.isfinite([*known, *moved]).all() and not np.isnan(raw).any():
            return clipped, moved
        return np.full(len(inputs), np.nan), state if period else np.zeros(len(memory))

    system = control.nlsys(
        (lambda time, state, readings, _: step(time, state, readings)[1]) if memory else None,
        lambda time, state, readings, _: step(time, state, readings)[0],
        inputs=sensed,
        outputs=inputs,
        name=name,
        **({"states": memory} if memory else {}),
        **({"dt": period or 0} if memory or period else {}),
    )
    system.initial_state = np.array([float(value) if value.is_number else np.nan for value in starts])
    return system
