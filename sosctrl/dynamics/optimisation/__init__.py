"""Local optimisation of runs: the cheapest input, and the worst case."""
