"""Prints graphs of instructions as Python modules that need only NumPy.

Read printer.py first, which writes the body of a function. module.py puts functions into a module
by the files in templates/. decimals.py writes the formulae that need more digits than floats have.
runtime/ holds the functions that the generated code calls.
"""
