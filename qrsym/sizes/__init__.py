"""Chains whose states are written as ranges, such as held[k = 1..c], and their formulae in c.

Read ranged_chain.py first, which holds such a chain. With numbers for the sizes, expansion.py makes
an ordinary chain of it, and lists.py handles p[k]. With symbols, formulae.py is the entry point:

    levels.py        cuts the chain into single states and runs of equal levels
    balance.py       writes the balance equations for the mean visits to each state
    recurrences.py   solves them inside a run, with constant_coefficients.py and summation.py
    visit_sums.py    sums the visits to quantities, with linear_equations.py
    printable.py     shortens the result, and writes it in SymPy's own functions

sequences.py defines the expressions that they all compute with. infinite_size.py takes the limit of
a size, and special_points.py finds where a formula reads 0 / 0.
"""
