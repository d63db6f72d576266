"""MatrixMarket as SciPy writes it, and .tra files."""

import numpy as np
import pytest
from scipy import io, sparse

import qrsym
from qrsym import InputError

pytestmark = pytest.mark.filterwarnings("error")
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize("form", [np.array, sparse.coo_matrix])
@pytest.mark.parametrize(
    ("rows", "latency"),
    [
        ([[0.75, 0.25, 0], [0.5, 0, 0.5], [0, 0, 0]], 10),  # T = 4 + 1 + T/2
        ([[0.75, 0.25, 0], [0.25, 0.25, 0.5], [0, 0.5, 0.5]], 8),  # symmetric: T = 4 + 4/3 + T/3
        ([[-2, 2, 0], [1, -4, 3], [0, 0, 0]], 1),  # T = 1/2 + 1/4 + T/4
    ],
)
def test_a_matrix_that_scipy_saved_is_read(tmp_path, form, rows, latency):
    io.mmwrite(tmp_path / "chain.mtx", form(rows))
    assert qrsym.model(tmp_path / "chain.mtx").exact("latency") == latency


def test_two_actions_that_lead_to_one_state_add_up(table):
    assert table("2 3\n0 0 .5 wait\n0 1 .25 a\n0 1 .25 b", "chain.tra").exact("latency") == 2


def test_two_numbers_above_a_matrix_are_names_unless_the_file_is_a_tra(table):
    assert table(" 1 2\n1 3 1\n2 1 6", layout="counts").exact("latency") == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER.replace("real", "pattern") + "2 2 1\n1 2", "MatrixMarket.*pattern"),
        (BANNER + "2 3 1\n1 2 1", "2 rows and 3 columns"),
        (BANNER + "2 2 2\n1 2 1", "should have 2 entries, but has 1"),
        (BANNER + "2 2 1\n0 1 1", "line 3.*count from 1 to 2"),
        (BANNER + "2 2 2\n1 2 .5\n1 2 .5", "row 1, column 2 again"),
        ("mdp\n0 0 1 1\n1 0 1 1", "Markov decision process"),
        ("2 2 2\n0 0 1 1\n1 0 1 1", "Markov decision process"),
        ("3 3\n0 1 2\n1 0 1\n1 2 3", "--layout rates"),
        ("3 4\n0 0 .5\n0 1 .5\n1 2 .5", "counts 4 transitions, but the file has 3"),
        ("@type: DTMC\n@nr_states\n2", "DRN"),
    ],
    ids=lambda x: x[-16:],
)
def test_what_cannot_be_read_is_refused_by_name(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text, "chain.tra")
