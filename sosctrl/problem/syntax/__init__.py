"""Expressions and numbers as text: reading them, and writing them."""
