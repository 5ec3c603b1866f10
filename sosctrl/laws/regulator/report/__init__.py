"""What is said of a regulator: its sampled figures, its note and its summary."""
