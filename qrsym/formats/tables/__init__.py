"""Reads a chain from a table of numbers."""
