"""Exact arithmetic on polynomials, ranges and sets. Knows nothing of control."""
