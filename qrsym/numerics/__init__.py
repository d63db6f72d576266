"""Floating-point code: the elimination, recorded as arithmetic that does not cancel."""
