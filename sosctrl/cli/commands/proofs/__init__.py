"""The commands that prove what holds under a law."""
