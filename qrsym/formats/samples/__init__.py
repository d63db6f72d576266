"""Reads the latencies that a simulator wrote."""
