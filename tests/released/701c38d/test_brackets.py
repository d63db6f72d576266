"""State names with brackets, which a later release must not take for ranges."""

import pytest

import qrsym


@pytest.mark.parametrize("name", ["wait[1]", "wait[c]", "wait[t = 0..5]", "wait[0..5]"])
def test_brackets_are_part_of_a_states_name(name, tmp_path):
    file = tmp_path / "link.toml"
    rows = f'[transitions."{name}"]\n"done[n]" = "p"\n"{name}" = "rest"\n'
    file.write_text(f'start = "{name}"\nsuccess = "done[n]"\n{rows}[duration]\n"{name}" = 2\n')
    model = qrsym.model(file)
    assert (model.chain.states, model.parameters) == ((name, "done[n]"), ("p",))
    assert model.value("latency", p=0.5) == 4


def test_brackets_do_not_change_the_order_of_the_states(tmp_path):
    file = tmp_path / "link.toml"
    rows = 'rates."a[0..5]" = { "b[1]" = 1 }\ntransitions."b[1]" = { done = 1 }\n'
    file.write_text(f'start = "a[0..5]"\nsuccess = "done"\n{rows}')
    assert qrsym.model(file).chain.states == ("b[1]", "a[0..5]", "done")
