"""Finding equilibria, and linearising there."""
