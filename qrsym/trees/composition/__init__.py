"""The latency T and Werner parameter w of a tree, as numbers and without a Markov chain.

A pair is described by two sequences over the time t: P(T = t), and E[w; T = t], which is that
probability times the mean w of a pair that comes at t. They are computed from the links upwards,
which we call composition. `attempts.py` combines two inputs into one attempt of an operation, and
`restarts.py` repeats the attempt until it succeeds. Read those two first. `subtrees.py` walks the
tree, and `statistics.py` is the entry point. A sequence is stored as a `ValueTable` if it is short
or uneven, and as a `Piecewise` polynomial if it is long and smooth.
"""
