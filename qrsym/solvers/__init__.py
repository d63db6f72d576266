"""Solves absorbing Markov chains: the probability of absorption, and the time that it takes.

Read absorbing_chain.py (the input) and solver.py (the questions) first. transient.py adds the
questions about a given time. There is one solver for each kind of number:

    symbolic.py       rational functions of the parameters; large ones use interpolation.py
    unexpanded.py     SymPy expressions that are never multiplied out; uses repeated_layers.py
    dense.py          exact fractions, and balls (Arb's midpoint-radius intervals)
    sparse.py         balls for large chains. Linear systems use gth.py or sparse_lu.py, and
                      distributions use power_iteration.py, geometric_tail.py and uniformisation.py
    code_recorder.py  instructions of a generated function

They share elimination.py (the order of pivots), lumping.py and quantile_search.py.
"""
