"""A law as source code that stands alone. Users' names and units appear only as harmless text."""

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw, require_law
from sosctrl.errors import InvalidInput, quoted, suggestion
from sosctrl.laws.export.languages import WRITERS
from sosctrl.laws.export.listing import Listing
from sosctrl.laws.export.names import is_identifier, is_in_c_library
from sosctrl.laws.export.step import DISCLAIMER, Step
from sosctrl.laws.export.step_languages import STEP_WRITERS


def export_law(law: FeedbackLaw, to: str, *, name: str = "law") -> str:
    """The law as `python` (NumPy only), `c` (C99), `matlab` or `latex`, with units and clipping, at full precision.

    The code gives NaN if any argument is NaN. A law with sensors or memory becomes a class in Python and a struct
    in C, each with a reset and a step.
    """
    require_law(law)
    if to == "latex":
        opening = "".join(f"% {line}\n" for line in DISCLAIMER) if law.has_sensors_or_memory else ""
        return f"{opening}\\[\n{law.latex()}\n\\]\n"
    if not isinstance(to, str) or to not in WRITERS:
        raise InvalidInput(f"Cannot export to {quoted(to)}. {suggestion(str(to), [*WRITERS, 'latex'])}")
    if not isinstance(name, str) or not is_identifier(name):
        raise InvalidInput(
            f"{quoted(name)} cannot name a function. Use letters, digits and _, "
            "and no keyword or name of a mathematical function."
        )
    if law.has_sensors_or_memory:
        return "\n".join(STEP_WRITERS[to](Step(law, name))) + "\n"
    if to == "c" and is_in_c_library(name):
        raise InvalidInput(
            f"{quoted(name)} cannot name a function, since C's library has it. Try {name}_law."
        )
    return "\n".join(WRITERS[to](Listing(law, name))) + "\n"
