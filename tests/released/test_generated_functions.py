"""Every module and function of qrsym_formulae, against what the release gave."""

import importlib
import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import qrsym_formulae
from numpy.testing import assert_allclose
from qrsym_formulae import multiheralded, nested, single_heralded, swap_asap_links_2, two_link

RECORDS = json.loads((Path(__file__).parent / "files" / "functions.json").read_bytes())
del RECORDS["source"]


@pytest.mark.parametrize("name", RECORDS)
def test_a_function_keeps_its_arguments_and_values(name, assert_takes):
    record, (home, own) = RECORDS[name], name.split(".")
    module = importlib.import_module(f"qrsym_formulae.{home}")
    assert home in qrsym_formulae.__all__ and own in module.__all__
    function = getattr(module, own)
    assert_takes(function, record["arguments"], record["defaults"])
    for values, expected in record["calls"]:
        at = dict(zip(record["arguments"], values, strict=True))
        result = function(**at)
        assert isinstance(result, np.ndarray if np.ndim(expected) else float)
        assert np.shape(result) == np.shape(expected)
        assert_allclose(result, expected, rtol=1e-10, equal_nan=False, err_msg=str(at))


@pytest.mark.parametrize("name", RECORDS)
def test_a_function_takes_arrays_by_position(name):
    home, own = name.split(".")
    points, expected = zip(*RECORDS[name]["calls"], strict=True)
    columns = [np.transpose(column) for column in zip(*points, strict=True)]
    result = getattr(getattr(qrsym_formulae, home), own)(*columns)
    assert result.shape == np.shape(expected)
    assert_allclose(result, expected, rtol=1e-10)


def test_arguments_broadcast():
    assert_allclose(single_heralded.latency([[0.5], [0.25]], [1, 3]), [[2, 6], [4, 12]])
    assert two_link.matrix([[0.1], [0.2]], [0.1, 0.2, 0.3], 1).shape == (2, 3, 5, 5)


def test_the_manuals_examples():
    assert multiheralded.latency([0.5, 0.4, 0.25]) == pytest.approx(34)
    assert_allclose(nested.latency(p=0.5, levels=[1, 2, 3]), [3.667, 6.505, 11.421], atol=5e-4)
    assert nested.latency(1, 60) == pytest.approx(2.0**60)


def test_the_manuals_edges():
    assert two_link.latency(p_l=0, p_r=0, p_s=1) == math.inf
    assert two_link.latency_cv(0, 0.5, 1) == 1
    assert two_link.stationary(0, 0, 1).tolist() == [1, 0, 0, 0, 0]
    assert single_heralded.fundamental(0).tolist() == [[math.inf]]
    assert swap_asap_links_2.werner(p=0.5, p_s=0, decay=1) == pytest.approx(1)


@pytest.mark.parametrize("p", [-0.1, 1.1, [0.5, 2]])
def test_a_probability_outside_its_range_is_a_value_error(p):
    with pytest.raises(ValueError):
        two_link.latency(0.5, p, 1)


def test_the_package_needs_numpy_alone():
    program = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['qrsym', 'sympy', 'scipy', 'flint']))\n"
        "from qrsym_formulae import *\n"
        "print(round(nested.latency(1, 2) + two_link.latency(1, 1, 1)))"
    )
    home = Path(qrsym_formulae.__file__).parents[1]
    assert subprocess.check_output([sys.executable, "-c", program], cwd=home).strip() == b"6"
