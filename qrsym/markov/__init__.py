"""Finite Markov chains whose probabilities may be symbols: how to build, check and analyse them.

Read chain.py first, and rules.py for how to write a chain as a step rule. Entering certain states
counts as a success, or "delivery". The code counts deliveries under the name `pairs`, after the
entangled pairs that a protocol delivers, but it needs nothing of their physics. long_run.py and
rewards.py compute its averages.
"""
