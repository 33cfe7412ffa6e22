PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test quick lint bench docs gallery install-check

demo: .venv/.sojourn
	mkdir -p out
	$(BIN)/sojourn fit boarding-school boarding-school.csv --seed 0 --plot out/boarding-school.png
	$(BIN)/sojourn report beds --out out/report.html
	@echo "Open out/report.html in a browser."

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

# Some of each layer, in about a minute.
QUICK := model jit/test_jit.py io language transforms system/test_sensitivities.py exchange/test_sbml_import.py \
	engine/test_after.py engine/test_distributions.py longrun/test_r0.py longrun/test_equilibria.py \
	analysis/test_solve.py analysis/test_sweep.py analysis/test_sobol.py analysis/test_simulate.py \
	inference/test_fit_search.py show/test_totals.py api/test_surface.py cli/test_cli.py

quick: .venv/.dev
	$(BIN)/pytest -q -n 2 $(QUICK:%=tests/%)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check:
	PYTHON=$(PYTHON) .ci/install

bench: .venv/.bench .venv/.summer .venv/.pypomp
	$(BIN)/python benchmarks

FIGURES := $(patsubst gallery/%.py,out/%.svg,$(filter-out gallery/journal.py,$(wildcard gallery/*.py)))
SOURCES := $(shell find src -name '*.py' -o -name '*.epi' -o -name '*.csv')

gallery: $(FIGURES)

out/%.svg: gallery/%.py gallery/journal.py $(SOURCES) | .venv/.sojourn
	$(BIN)/python $<

docs: .venv/.docs $(FIGURES)
	$(BIN)/python -m sphinx -q -E -W -d out/.doctrees docs out/docs
	@echo "Open out/docs/index.html in a browser."

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sojourn needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.sojourn: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check -e .
	touch $@

# summer2 needs an older JAX, which is kept away from the other packages.
.venv/.summer: | $(BIN)/python
	$(BIN)/python -m venv .venv/summer
	.venv/summer/bin/python -m pip install -q --disable-pip-version-check 'summerepi2==1.3.6' 'jax==0.4.38'
	touch $@

# pypomp needs a newer one.
.venv/.pypomp: | $(BIN)/python
	$(BIN)/python -m venv .venv/pypomp
	.venv/pypomp/bin/python -m pip install -q --disable-pip-version-check 'pypomp==1.1.0'
	touch $@

.venv/.dev .venv/.bench .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check --prefer-binary -e '.[$*]'
	touch $@ .venv/.sojourn
