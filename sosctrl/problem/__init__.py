"""What the user states: expressions, sets, files, built-in problems and scaling."""
