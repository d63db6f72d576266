"""Trees in TOML. The values are those that the sources in tests/protocols/ give."""

import pytest

import qrsym

AT = {"p": "1/5", "w_0": "9/10", "decay": "19/20"}


@pytest.fixture
def read(root, tmp_path):
    def model(old="", new="", **options):
        text = (root / "examples" / "distilled.toml").read_text()
        assert old in text
        (tmp_path / "tree.toml").write_text(text.replace(old, new) if old else text)
        return qrsym.model(tmp_path / "tree.toml", **options)

    return model


def test_the_example_has_its_published_values(read):
    at = AT | {"p_s": 0.5, "c": 10}
    assert read().value("latency", **at) == pytest.approx(32.047254391, abs=1e-9)
    assert read().value("werner", **at) == pytest.approx(0.656161324151, abs=1e-12)


def test_success_names_another_pair_to_deliver(read):
    assert str(read(success="better").exact("latency", **AT)) == "3798125000/388739077"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('deliver = "far"', 'DELIVER = "Far"'),
        ("cutoff = 4", 'Cutoff = "4"'),
        ("cutoff = 4", "cutoff = 4.0"),
        ('decay = "decay"', 'decay = ["decay", "decay"]'),
    ],
)
def test_a_tree_reads_the_same_however_it_was_typed(read, old, new):
    assert read(old, new).protocol.tree is read().protocol.tree


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["link", "link"]', '["link", "lnk"]', 'in pair "better": unknown pair "lnk". Did you'),
        ('["link", "link"]', '["link", "far"]', "circular: .*far → better"),
        ('["link", "link"]', '["link"]', "two inputs, not 1"),
        ('["link", "link"]', '["link", "link", "link"]', "two inputs, not 3"),
        ("cutoff = 4", "cutof = 4", 'unknown key "cutof". Did you mean "cutoff"'),
        ("cutoff = 4", "cutoff = -4", "whole number of steps from 0, not -4"),
        ("cutoff = 4", "time = 0.5", "whole number of steps from 0, not 0.5"),
        ("cutoff = 4", 'cutoff = "17,000"', "decimal or thousands"),
        ("cutoff = 4", 'swap = ["link", "link"]', "both swap and distill"),
        ('werner = "w_0"', "werner = 1.5", r"must lie in \[0, 1\]"),
        ('werner = "w_0"', "time = 0", "from 1, not 0"),
        ('werner = "w_0"', "cutoff = 3", "a link has no cutoff"),
        ('p = "p"\n', "", "a link needs p"),
        ('decay = "decay"', "decay = [1, 1, 1]", "one for each input, not 3"),
        ('deliver = "far"', "", "name the one pair to deliver"),
        ('deliver = "far"', 'deliver = "near"', "unknown pair to deliver"),
        ('deliver = "far"', 'start = "link"', "belongs to a chain"),
        ('deliver = "far"', 'deliver = "far"\ndefaults = { q = 1 }', "unknown parameter"),
        ('deliver = "far"', 'deliver = "far"\ndefaults = { p = 2 }', "p must be a probability"),
    ],
)
def test_an_error_names_the_file_and_the_cause(read, old, new, message):
    with pytest.raises(qrsym.InputError, match=f"tree.toml: .*{message}"):
        read(old, new)


def test_a_tree_past_the_limit_of_depth_is_refused(tmp_path):
    pairs = (f'[pairs.{i + 1}]\nswap = ["{i}", "{i}"]\n' for i in range(5000))
    (tmp_path / "deep.toml").write_text(f'deliver = 5000\n[pairs.0]\np = "p"\n{"".join(pairs)}')
    with pytest.raises(qrsym.InputError, match="limit of 200 levels"):
        qrsym.model(tmp_path / "deep.toml")


def test_the_fibre_example_is_the_tree_of_its_hardware(root):
    link = qrsym.link(1e-3, werner="(4 * 0.99 - 1) / 3")  # 50 km lose 10 dB
    noise = {"p": 0.5, "decay": "exp(-0.00025 / 10)"}
    half = qrsym.swap(link, link, cutoff=2000, **noise)
    by_hand = qrsym.model(qrsym.swap(half, half, cutoff=4000, **noise))
    found = qrsym.model(root / "examples" / "fibre.toml").value(
        "secret-key-rate", tau="length/speed"
    )
    assert found == pytest.approx(by_hand.value("secret-key-rate", tau=0.00025), rel=1e-9)


@pytest.mark.parametrize("table", ["[duration]\na", "[rates.b]\na"])
def test_a_large_number_with_a_comma_is_refused(tmp_path, table):
    text = f'start = "a"\nsuccess = "b"\n[transitions.a]\nb = 1\n{table} = "1,500"'
    (tmp_path / "chain.toml").write_text(text)
    with pytest.raises(qrsym.InputError, match="decimal or thousands"):
        qrsym.model(tmp_path / "chain.toml")


@pytest.mark.parametrize("infinity", ["inf", "+inf", '"inf"', '"∞"'])
@pytest.mark.parametrize("lines", ["cutoff = {}", 'cutoff = "c"\n[defaults]\nc = {}'])
def test_an_infinite_cutoff_is_none_and_survives_export(table, lines, infinity):
    text = (
        'deliver = "far"\n[pairs.link]\np = 0.1\nwerner = 0.98\n'
        '[pairs.far]\nswap = ["link", "link"]\np = 0.5\ndecay = 0.99\n'
    )
    model = table(text + lines.format(infinity), "tree.toml")
    # For geometric times, E[decay^|t_a - t_b|] = p/(2 - p) · (1 + x)/(1 - x), x = (1 - p)·decay.
    werner = 0.98**2 * (0.1 / 1.9) * 1.891 / 0.109
    for each in (model, table(qrsym.export(model, "toml"), "again.toml")):
        assert each.value("fidelity") == pytest.approx((1 + 3 * werner) / 4, 1e-13)


def test_a_coherence_time_may_be_infinite_by_default_but_a_probability_may_not(table):
    text = 'start="a"\nsuccess="z"\n[transitions.a]\nz="p"\na="rest"\n[werner]\nz="exp(-1/T)"\n'
    assert table(text + "[defaults]\nT = inf", "chain.toml").value("werner", p=0.5) == 1
    with pytest.raises(qrsym.InputError, match=r"p .*(inf|oo)"):
        table(text + "[defaults]\np = inf", "chain.toml")
