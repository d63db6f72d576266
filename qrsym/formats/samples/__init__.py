"""Reads the latencies that a simulator wrote, so that they can be tested against a model.

Start with sample_file.py. It uses columns.py to split a file, and arrays.py to interpret numbers.
"""
