"""Which subsolution programs to solve, and in what order."""
