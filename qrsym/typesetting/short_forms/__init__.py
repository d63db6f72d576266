"""Finds a short way to write a result, and proves it equal to the result.

Read choice.py first: it says how a form is chosen. The candidates come from explicit_formula.py
for a whole quantity, nested_form.py for an unexpanded expression, rational_functions.py for one
fraction and polynomials.py for one polynomial. Each of these calls the next.
"""
