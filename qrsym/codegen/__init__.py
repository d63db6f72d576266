"""Turns a computation into source code that needs neither SymPy nor qrsym.

Read graph.py first: it defines the graph of instructions that stands for a computation.
from_sympy.py converts an expression to such a graph, and python/ prints one as a Python module.
"""
