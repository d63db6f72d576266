"""Exact arithmetic: SymPy outside, FLINT inside. Knows nothing of Markov chains."""
