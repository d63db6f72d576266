"""Each file of examples/papers/ against values that were computed outside this project."""

import re
import runpy
from decimal import Decimal

import pytest

VALUES = {
    "bernardes": "26.295784368398",
    "shchukin": "21056/1395",
    "kamin": "20.273378191764 0.754589052275",
    "goodenough": "0.835753996477 0.537116258319 0.119464316387 0.484146182256",
    "luong": "80/7 0.718801313629",
    "rozpedek": "19.873869585911 0.878952841504",
    "praxmeyer": "193.888339215805",
    "davies": "18.349084890711 178.215897570618",
    "vardoyan": "48/25",
    "dai": "253/1524",
    "zang": "1/34",  # by the paper's formula
    "khatri": "5/8",  # likewise
    "memories": "1199/384 654625/147456",
    "van_loock": "2228940/81943 0.0724608564286 0.0198 0.0178170413086 0.0185367720879",
    "deutsch": "137/200 1127/1370 37/1370 14/685 89/685",
    "duer": "400109/417928 5757/417928 2307/417928 9755/417928 487500/52241 175500/20197 950/1063 "
    "13.5715285715 0.969312799326",
    "davies_buffer": "40/49 27/35",
    "grimbergen": "55774/14927 71617310797729/84648462438001",
    "inesta": "20752/1633 87737/2174 10419816/180101 26.7794491952 114.285280564 848.091346869",
    "reiss": "0.0567607081979",
    "li": "22.9956902297 0.716981475553 471.97133282 0.7070286002 500855.0487 0.704561533 "
    "205117.9966",
}


@pytest.mark.parametrize("paper", VALUES)
def test_a_paper_is_reproduced(paper, root, capsys):
    runpy.run_path(str(root / "examples" / "papers" / f"{paper}.py"))
    printed = re.findall(r"(?m)^[a-z-]+ ([0-9./]+)$", capsys.readouterr().out)
    for found, expected in zip(printed, VALUES[paper].split(), strict=True):
        if "/" in expected:
            assert found == expected
        else:
            last_digit = 10.0 ** Decimal(expected).as_tuple().exponent
            assert float(found) == pytest.approx(float(expected), rel=2e-11, abs=last_digit)


def test_every_paper_is_tested_and_listed(root):
    files = {path.stem for path in (root / "examples" / "papers").glob("*.py")}
    page = (root / "docs" / "papers.md").read_text(encoding="utf-8")
    assert files == VALUES.keys() == set(re.findall(r"examples/papers/(\w+)\.py", page))
