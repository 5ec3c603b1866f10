"""Sizes beyond which a problem is refused."""

MAX_FILE_BYTES = 1_000_000
MAX_CHARACTERS = 200_000  # of one expression
MAX_NESTING = 50
MAX_DEPTH = 110  # of an expression as a tree, definitions included; Python's stack bears SymPy to about here
MAX_NODES = 20_000  # that definitions bring into one expression
MAX_TOTAL_NODES = 1_000_000  # of all the expressions of a problem
MAX_DEFINITIONS = 5_000
MAX_STATED_VARIABLES = 1_000  # states and inputs together
MAX_VARIABLES = 20  # those and the uncertain parameters, in a problem about which anything is to be proved
MAX_RELATIONS = 200
LARGEST_SPEED = 10**100  # in half-ranges per horizon
LARGEST_COST = 10**200
