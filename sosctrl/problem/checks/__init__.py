"""Refusing a problem that is well formed and yet cannot be meant."""
