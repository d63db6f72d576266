import numpy as np

import qrsym


def test_numpy_scalars_simulate_as_numbers_do():
    plain = qrsym.simulate_nested(0.5, 2, 0.75, trajectories=100, steps=120, seed=3)
    sizes = {"trajectories": np.int8(100), "steps": np.int8(120), "seed": np.int64(3)}
    boxed = qrsym.simulate_nested(np.float32(0.5), np.int64(2), np.float16(0.75), **sizes)
    assert (boxed.latency, boxed.throughput) == (plain.latency, plain.throughput)
