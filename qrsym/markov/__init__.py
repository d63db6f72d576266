"""Finite Markov chains whose probabilities may be symbols: how to build, check and analyse them.

Read chain.py first, and rules.py for how to write a chain as a step rule. Entering certain states
counts as a success, or "delivery". The code counts deliveries under the name `pairs`, after the
entangled pairs that a protocol delivers, and leaves their physics to noise/. long_run.py and
rewards.py compute its averages. For a rule that keeps noisy pairs in its states, read pair_moves.py
and then pair_chains.py. choices.py is for a chain in which some states offer a choice of actions.
"""
