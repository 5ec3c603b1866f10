"""A feedback law as it is stated: its formulas, its file, its LaTeX, and the loop that it closes."""
