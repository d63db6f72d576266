"""Matplotlib figures, legible at the width of one column."""
