"""`qrsym derive`: writes models' formulae as LaTeX, as Python functions and as a Markdown sheet.

Start with derivation.py, which defines what can be published, and then run.py, which drives the
work.
"""
