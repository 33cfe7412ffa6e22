PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench gallery install-check

demo: .venv/.sojourn
	mkdir -p out
	$(BIN)/sojourn fit boarding-school boarding-school.csv --seed 0 --plot out/boarding-school.png
	$(BIN)/sojourn report beds --out out/report.html
	@echo "Open out/report.html in a browser."

test: lint
	$(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install-check:
	PYTHON=$(PYTHON) .ci/install

bench: .venv/.bench .venv/.summer
	$(BIN)/python benchmarks

gallery: .venv/.sojourn
	for script in gallery/*.py; do $(BIN)/python $$script || exit 1; done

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

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q --disable-pip-version-check --prefer-binary -e '.[$*]'
	touch $@ .venv/.sojourn
