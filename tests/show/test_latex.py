"""What TeX makes of the formulas: it must compile them, and find no line too wide."""

import re
import subprocess

import pytest
from longrun_models import CHITNIS, by_age, raw

import sojourn
from sojourn.api.examples import example_files
from sojourn.show import breaking
from sojourn.show.latex import aligned

EXAMPLES = [key for key, path in example_files().items() if path.suffix == ".epi"]
IN_TIME = ("ebola", "measles", "reykjavik", "seasonal")  # these have no equilibria


@pytest.fixture
def typeset(program, tmp_path):
    """Gives TeX's log."""
    command = [program("pdflatex"), "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]

    def run(*parts):
        head = "\\documentclass{article}\n\\usepackage{amsmath}\n\\begin{document}\n"
        (tmp_path / "paper.tex").write_text(head + "\n\n".join(parts) + "\n\\end{document}\n", encoding="utf-8")
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
        assert done.returncode == 0, done.stdout[-2000:]
        return done.stdout

    return run


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_fits_the_page(name, typeset):
    subject = sojourn.load(name)
    results = [sojourn.equations(subject), sojourn.r0(subject, at=0 if name in IN_TIME else None)]
    results += [] if name in IN_TIME else [sojourn.equilibria(subject, symbolic=True)]
    results += [sojourn.pairs(subject)] if "network:" in subject.text else []
    assert "Overfull" not in typeset(*(x.latex for x in results))


def test_final_sizes_fit_the_page(typeset):
    rewiring = sojourn.load("rewiring-to-susceptibles").text
    texts = [
        rewiring.replace("Poisson(mu)", x) for x in ("Poisson(mu)", "Fixed(mu)", "NegativeBinomial(mean=mu, size=3)")
    ]
    subjects = ["seir", "power-law", by_age(8).set(d=0), *map(sojourn.parse, texts)]
    assert "Overfull" not in typeset(*(sojourn.final_size(x).latex for x in subjects))


def test_hosts_and_vectors_fit_the_page(typeset):
    subject = sojourn.parse(CHITNIS)
    assert "Overfull" not in typeset(sojourn.r0(subject, threshold="beta_hv").latex, sojourn.equations(subject).latex)


LONG = " + ".join(f"alpha{k} * W^{k}" for k in range(1, 16))


@pytest.mark.parametrize(
    "shape",
    [
        "{0}",
        "({0}) / (1 + W)",
        "({0}) / (1 - ({0}))",
        "sqrt({0})",
        "exp(-({0})) * abs({0})",
        "({0})^2 + W^({0})",
        "if(W > {0}, {0}, max({0}, 1))",
        " * ".join(f"(alpha{k} + W)" for k in range(1, 16)),
    ],
)
def test_any_shape_of_formula_is_broken(shape, typeset):
    subject = raw(";".join(f"alpha{k} = 1" for k in range(1, 16)), f"W' = {shape.format(LONG)}")
    written = sojourn.equations(subject).latex
    assert "Overfull" not in typeset(written)
    assert re.findall(r"alpha_\{(\d+)\}", written) == re.findall(r"alpha(\d+)", shape.format(LONG))


def test_words_are_broken_and_stay_text(typeset):
    written = aligned([("x", r"\ \text{" + r"a \$ \{ word \} " * 30 + "}")])
    assert "Overfull" not in typeset(written) and written.count("word") == 30


def test_widths_err_on_the_wide_side(typeset):
    lines = sojourn.equations("measles").latex, sojourn.pairs("quarantine-ends").latex, sojourn.r0("li-zhang").latex
    formulas = [x for text in lines for x in re.findall(r"^  \S* &(.*?)(?: \\displaybreak\S*)? \\\\$", text, re.M)]
    boxes = (rf"\setbox0\hbox{{$\displaystyle {{}}{x}$}}\typeout{{width \the\wd0}}" for x in formulas)
    real = [float(x) for x in re.findall(r"width ([\d.]+)pt", typeset(*boxes))]
    assert len(real) == len(formulas) > 20
    for formula, width in zip(formulas, real, strict=True):
        assert 0.97 * width <= breaking.width(formula) <= 1.35 * width, formula
