"""Protocols that are trees of three operations: link, swap and distill.

Read `operations.py` first. A tree is then solved in one of three ways: as a Markov chain
(`step_rule.py`), by formulae if it is one operation on two links (`closed_forms.py`), or
numerically from the distributions of its subtrees (`composition/`). `possible_errors.py` tells
which errors a pair can have at all.
"""
