"""Sizes beyond which exact arithmetic is refused, before anything is expanded."""

MAX_EXPONENT = 64
MAX_BITS = 12_000  # of a number that an expression computes; Python will not print one much longer
MAX_DEGREE = 40  # of an expanded expression
MAX_TERMS = 5_000  # of an expanded and scaled expression
