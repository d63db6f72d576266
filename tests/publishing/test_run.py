import subprocess
import sys

import pytest

SCRIPT = """
import qrsym

print("started")
names = ["single-heralded", "double-heralded", "multiheralded", "two-link"]
print(*qrsym.derive(names, "out", jobs=2))
"""


@pytest.mark.sweep
def test_a_script_without_a_main_guard_derives_in_two_processes_and_runs_once(root, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    out = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert out == "started\nsingle_heralded double_heralded multiheralded two_link\n"
    name = "latex/two_link-latency.tex"
    assert (tmp_path / "out" / name).read_text() == (root / "generated" / name).read_text()
