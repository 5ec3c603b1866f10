"""The subsolution program, its value function, its moments and its certificate."""
