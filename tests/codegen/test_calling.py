import numpy as np
import pytest
from qrsym_formulae import double_heralded, multiheralded

import qrsym


def test_a_mask_is_kept_and_what_it_hides_is_not_checked():
    first = np.ma.masked_array([0.5, -999, np.nan, 1], [0, 1, 1, 0])
    second = np.ma.masked_array([[0.25], [7]], [[0], [1]])
    latency = double_heralded.latency(first, second)  # (1 + p_1)/(p_1 p_2)
    assert latency.tolist() == [[12, None, None, 8], [None] * 4]
    assert first.mask.tolist() == [False, True, True, False]


def test_what_it_shows_is_checked():
    with pytest.raises(ValueError, match="p_1 must be a probability"):
        double_heralded.latency(np.ma.masked_array([2, 0.5], [0, 1]), 0.5)
    with pytest.raises(ValueError, match="p_2 must be a probability"):
        double_heralded.latency(np.ma.masked_all(2), 2)


def test_masks_reach_scalars_matrices_and_lists_of_rounds():
    assert double_heralded.latency(np.ma.masked, 0.5) is np.ma.masked
    assert double_heralded.latency(np.ma.masked_array(0.5), 0.25) == 12
    probabilities = np.ma.masked_array([0.5, 9], [0, 1])
    matrices = qrsym.model("single-heralded").formula("matrix").function()(probabilities)
    assert matrices.tolist() == [[[0.5, 0.5]] * 2, [[None, None]] * 2]
    assert multiheralded.latency([probabilities, 0.25]).tolist() == [12, None]
    assert multiheralded.latency(probabilities) is np.ma.masked


@pytest.mark.parametrize("kind", [np.float16, np.float32, np.float64])
def test_numpy_scalars_give_a_float(kind):
    latency = double_heralded.latency(kind(0.5), kind(0.25), tau=np.uint8(200))
    assert (type(latency), latency) == (float, 2400)
