"""The latency and Werner parameter of a tree of links, swaps and distillations, as numbers.

A pair is two sequences over the time t: P(T = t), and E[w; T = t]. `attempts` combines those of two
inputs, `restarts` repeats the attempt until it succeeds, and `laws` walks the tree. A sequence is a
`ValueTable` while it is short or rough, and `Piecewise` where it is long and smooth.
"""
