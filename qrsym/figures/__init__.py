"""Figures, drawn with Matplotlib.

Read canvas.py first: it has the style, the curve and the heat map. sweep_plot.py draws the figure
of `qrsym plot`, and sample_plot.py that of `qrsym check`.
"""
