"""Reads a Markov chain from a table: a transition matrix or a list of edges, as people save them.

A table does not say where its state names are, so every layout is tried, and the reading whose rows
sum to 1 is taken. Start with chain_from_table.py, and then layout_choice.py, which makes that
choice. The layouts are in matrix_layouts.py, edge_list.py and sparse_formats.py.
"""
