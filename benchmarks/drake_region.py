"""Drake's region of attraction V <= 1 at the origin. It reads rates and writes V as JSON, and needs only Drake."""

import json
import math
import sys
import time
from typing import Any

from pydrake.symbolic import Polynomial, Variable
from pydrake.systems.analysis import RegionOfAttraction, RegionOfAttractionOptions
from pydrake.systems.primitives import SymbolicVectorSystem


def main() -> None:
    rates = json.load(sys.stdin)
    states: Any = [Variable(f"x{index}") for index in range(len(rates))]
    dynamics: Any = [sum(c * math.prod(map(pow, states, powers)) for powers, c in terms) for terms in rates]
    system, options = SymbolicVectorSystem(state=states, dynamics=dynamics), RegionOfAttractionOptions()
    options.state_variables = states
    context: Any = system.CreateDefaultContext()
    context.SetContinuousState([0.0] * len(states))
    began = time.process_time()
    function = RegionOfAttraction(system, context, options)
    seconds = time.process_time() - began
    terms = Polynomial(function).monomial_to_coefficient_map().items()
    listed = [([monomial.degree(x) for x in states], c.Evaluate()) for monomial, c in terms]
    print(json.dumps({"seconds": seconds, "terms": listed}))


if __name__ == "__main__":
    main()
