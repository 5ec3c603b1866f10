"""What the user states: expressions, files, built-in problems and imported models."""
