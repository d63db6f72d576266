"""Closed forms as LaTeX, as plain text and for other algebra systems."""
