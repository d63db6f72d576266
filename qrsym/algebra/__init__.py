"""Exact algebra on formulae: parsing, rational functions, derivatives, series and numeric values.

Users see SymPy expressions, but the arithmetic is done on FLINT's polynomials, which are far
faster. Read field.py first: it converts between the two. Nothing here knows of Markov chains.
"""
