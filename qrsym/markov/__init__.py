"""Markov chains with symbolic probabilities. Knows nothing of quantum networks."""
