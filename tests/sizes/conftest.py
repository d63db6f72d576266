import pytest

import qrsym


@pytest.fixture(scope="session")
def cutoff():
    """The example of the manual, after Rozpędek et al. (arXiv:1705.00043)."""
    rows = {
        "empty": {"held[1]": "p_a", "empty": "rest"},
        "held[k = 1..c-1]": {"done": "p_b", "held[k+1]": "rest"},
        "held[c]": {"done": "p_b", "empty": "rest"},
    }
    werner = {"held[k = 1..c]": "decay"}
    return qrsym.model({"start": "empty", "success": "done", "transitions": rows, "werner": werner})


@pytest.fixture(scope="session")
def rounds():
    rows = {"round[k = 0..n-1]": {"round[k+1]": "p[k+1]", "round[0]": "rest"}}
    return qrsym.model({"start": "round[0]", "success": "round[n]", "transitions": rows})


@pytest.fixture(scope="session")
def memories():
    rows = {"full[k = 0..m-1]": {"full[k+1]": "(m - k) * lam", "full[k-1]": "k * gam"}}
    return qrsym.model({"start": "full[0]", "success": "full[m]", "rates": rows})
