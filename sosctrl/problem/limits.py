"""Sizes beyond which a problem is refused, before anything is expanded."""

MAX_FILE_BYTES = 1_000_000
MAX_CHARACTERS = 200_000  # of one expression
MAX_NESTING = 50
MAX_EXPONENT = 64
MAX_BITS = 12_000  # of a number that an expression computes; Python will not print one much longer
MAX_DEGREE = 40  # of an expanded expression
MAX_TERMS = 5_000  # of an expanded and scaled expression
MAX_VARIABLES = 20  # states, inputs and uncertain parameters together
MAX_RELATIONS = 200
