"""Sizes beyond which a problem is refused."""

MAX_FILE_BYTES = 1_000_000
MAX_CHARACTERS = 200_000  # of one expression
MAX_NESTING = 50
MAX_VARIABLES = 20  # states, inputs and uncertain parameters together
MAX_RELATIONS = 200
