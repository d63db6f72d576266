"""The noise of entangled pairs. Read `werner.py` first, which holds the physics.

`flagged_chain.py` turns a chain's fidelity into a probability, and `key_rate.py` gives the secret
key that noisy pairs yield.
"""
