"""The noise of entangled pairs. Everything in qrsym takes its physics from here.

Read `physics.py` first, which says what a swap and a distillation do to a Bell-diagonal pair.
`channels.py` reads and checks the noise that users write. `mixtures.py` splits a noisy pair into a
few cases, which lets a finite Markov chain follow it. `hidden_pairs.py` has the pairs that a step
rule keeps in its states. `key_rate.py` gives the secret key that noisy pairs yield.
"""
