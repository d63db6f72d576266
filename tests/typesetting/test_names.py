"""A parameter named in TeX is typeset as meant, works in every format, and runs no command."""

import inspect
import re

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser
from sympy.parsing.mathematica import parse_mathematica

import qrsym
from qrsym.text.identifiers import python_names
from qrsym.typesetting.escaping import latex_symbols

NAMES = {
    "p_{l}": ("p_{l}", "p_l"),
    r"\eta": (r"\eta", "eta"),
    r"\lambda": (r"\lambda", "lambda_"),
    r"\hat{p}_{\mathrm{swap}}": (r"\hat{p}_{\mathrm{swap}}", "p_hat_swap"),
    r"p_\text{gen}": (r"p_{\mathrm{gen}}", "p_gen"),
    r"p_{\rm BSM}": (r"p_{\mathrm{BSM}}", "p_BSM"),
    r"\eta_d^{(1)}": (r"\eta_{d}^{(1)}", "eta_d_1"),
    r"\eta_det": (r"\eta_{\mathrm{det}}", "eta_det"),
    r"$\tilde\mu_{1,2}$": (r"\tilde{\mu}_{1,2}", "mu_tilde_1_2"),
    r"\Delta t": (r"\Delta t", "Deltat"),
    r"\varepsilon^+": (r"\varepsilon^{+}", "varepsilon_plus"),
    r"\mathcal{F}_{\max}": (r"\mathcal{F}_{{\max}}", "F_max"),
    r"\boldsymbol{\theta}": (r"\boldsymbol{\theta}", "theta"),
    "q'": (r"q^{{\prime}}", "q_prime"),
    "γ_{12}": (r"\gamma_{12}", "gamma_12"),
}
COMMANDS = [r"\input{x}", r"p_{\def\x{}}", r"\hat{\end{document}}", "p^^5cinput", "p_{%}", "p}{"]


def two_rounds(first, second):
    """Its latency is (1 + a)/(ab)."""
    a, b = sympy.Symbol(first), sympy.Symbol(second)
    return qrsym.model(qrsym.Chain.from_matrix([[1 - a, a, 0], [1 - b, 0, b], [1 - a, a, 0]]))


@pytest.mark.parametrize("name", NAMES)
def test_a_name_in_tex_is_set_as_meant_and_has_a_name_in_python(name):
    assert (latex_symbols([name])[name], python_names([name])[name]) == NAMES[name]
    MathTextParser("path").parse(f"${NAMES[name][0]}$")  # as on an axis


def test_such_names_compile_and_fit_with_bars_and_powers(pdflatex):
    names = [*NAMES, *COMMANDS, "x"]
    models = map(two_rounds, names[::2], names[1::2], strict=False)
    shown = [x.formula(q).latex(130) for x in models for q in ("latency-variance", "matrix")]
    column = r"\onecolumn\hsize=130pt\linewidth=\hsize\columnwidth=\hsize\noindent "
    assert "Overfull \\hbox" not in pdflatex(column + "\n\nx\n".join(shown))


PIECES = [*"{}_^$%#&~'\\ p1(", r"\hat", r"\eta", r"\text", r"\rm", r"\input", r"\def", "^^5c"]


@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=7).map("".join))
def test_no_name_runs_a_command_or_leaves_a_group_open(name):
    tex = latex_symbols([name])[name]
    allowed = {"hat", "eta", "mathrm", "text", "prime", "backslash", "wedge", "sim"}
    assert set(re.findall(r"\\([A-Za-z]+)", re.sub(r"\\[^A-Za-z]", "", tex))) <= allowed
    bare = re.sub(r"\\.", "", tex)
    assert not re.search(r"[$%#&~]|\^\^", bare)
    assert bare.count("{") == bare.count("}")
    assert python_names([name])[name].isidentifier()


def test_a_letter_gets_a_bar_and_an_accented_one_does_not():
    rounds = sympy.symbols([r"\hat{p}", *(rf"\eta_{{{i}}}" for i in range(8))])
    rows = [{0: 1 - x, i + 1: x} for i, x in enumerate(rounds)]
    chain = qrsym.Chain.from_matrix([*rows, rows[0]])
    latex = qrsym.model(chain).formula("matrix").latex()
    assert r"\bar{\eta}_{3}" in latex
    assert r"1 - \hat{p}" in latex


def test_the_power_of_a_name_with_a_superscript_has_brackets():
    square = sympy.Symbol(r"\eta_d^{(1)}") ** 2
    model = qrsym.model(qrsym.Chain.from_matrix([[1 - square, square], [1, 0]]))
    assert r"\frac{1}{(\eta_{d}^{(1)})^{2}}" in model.formula("latency").latex()


def test_beside_a_users_own_bar_no_bar_means_one_minus():
    p, mean = sympy.symbols(r"p \bar{p}")
    rows = [{0: 1 - p, i + 1: p} for i in range(9)]
    chain = qrsym.Chain.from_matrix([*rows, {0: 1 - mean, 10: mean}, rows[0]])
    assert "where" not in qrsym.model(chain).formula("matrix").latex()


def test_two_spellings_of_one_name_stay_apart():
    formula = two_rounds("p_{l}", "p_l").formula("latency")
    assert formula.function()(p_l_=0.5, p_l=0.25) == 12
    assert set(re.findall(r"p\w+", formula.text())) == {"p_l", "p_l_"}
    assert len(set(latex_symbols(["p_{l}", "p_l"]).values())) == 2


def test_every_format_takes_such_names(tmp_path):
    model = two_rounds(r"\eta_d^{(1)}", r"p_\text{gen}")
    formula, (a, b) = model.formula("latency"), sympy.symbols("etad1 pgen")
    assert formula.text() == "L̄/τ = (1 + η_d_1)/(η_d_1*p_gen)\n"
    assert sympy.sympify(formula.sympy()) == formula.expr
    assert sympy.cancel(parse_mathematica(formula.mathematica()) - (1 + a) / (a * b)) == 0
    assert list(inspect.signature(formula.function()).parameters) == ["eta_d_1", "p_gen", "tau"]
    assert "const double eta_d_1;" in qrsym.export(model, "prism")
    assert '"1 - p_gen"' in qrsym.export(model, "dot")
    (tmp_path / "chain.toml").write_text(qrsym.export(model, "toml"))
    assert qrsym.model(tmp_path / "chain.toml").value("latency", eta_d_1=0.5, p_gen=0.25) == 12
    over = {r"\eta_d^{(1)}": (0.1, 1)}
    qrsym.plot(model, "latency", over, tmp_path / "plot.svg", {r"p_\text{gen}": 0.5})
    assert r"$\eta_{d}^{(1)}$" in (tmp_path / "plot.svg").read_text(encoding="utf-8")
