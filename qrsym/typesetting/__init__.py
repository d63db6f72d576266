"""Writes closed forms as LaTeX, as plain text and for other algebra systems.

Read markup.py first: it defines `Markup`, an expression as it will be printed. Then
equations.py turns a closed form into a `Display` (display.py), with the help of short_forms/, and
line_breaking.py sets that in a column or on a terminal, with the help of printers.py. remarks.py
adds the words for where a formula holds.
"""
