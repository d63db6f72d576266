"""A simulator's latencies against the exact distribution."""
