"""What users of other tools first type, and how to say it here."""

import re

_MAXIMISE = (
    'The cost is always minimised. To maximise x, negate it: terminal_cost = "-x" or running_cost = "-x".'
)
_OBJECTIVE = "The cost is the integral of running_cost plus terminal_cost. Give either or both."
_FINAL_TIME = (
    'The final time is t in terminal_cost or target, as in terminal_cost = "t". horizon is its upper limit, '
    'and final_time = "fixed" makes it exactly that.'
)
START_TIME = (
    "Time always starts at 0. To start at 5, write (t + 5) for t in the expressions, "
    "and give the duration as horizon."
)
NO_BOUNDS = (
    "Every state and input needs finite bounds, since proofs are over a box. Give a range that the trajectory "
    "should keep well within, as in bounds = [-100, 100]; a warning says if it is touched."
)
DELAY = (
    "Delays are not supported. A first-order lag comes near one: for u delayed by 2, add a state z "
    'with rate = "(u - z)/2" and use z. A chain of shorter lags comes nearer.'
)
_HINTS = {
    r"maximi[sz]e|max|sense": _MAXIMISE,
    r"minimi[sz]e|objective|cost": _OBJECTIVE,
    r"tf|tfinal|tend|finaltime|endtime": _FINAL_TIME,
    r"delays|inputdelays?|timedelays?|deadtime": DELAY,
    r"t0|tstart|tinitial|starttime|initialtime|tspan|timespan": START_TIME,
}


def hint_for(name: str) -> str | None:
    """Advice for an unknown key or symbol that has a meaning elsewhere."""
    plain = re.sub(r"[-_ ]", "", name[:40].lower())
    return next((hint for pattern, hint in _HINTS.items() if re.fullmatch(pattern, plain)), None)
