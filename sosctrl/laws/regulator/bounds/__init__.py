"""The searches for bounds on the cost, and for the proof of a law."""
