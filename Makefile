PYTHON ?= python3
BIN := .venv/bin
ENV := .venv/installed

LOWEST := .venv-lowest

.PHONY: demo test test-lowest lint docs outputs bench reproduce

demo: $(ENV)
	$(BIN)/flowgraph demo

test: $(ENV)
	$(BIN)/pytest -n auto

# A quick, broad part of the tests, on the lowest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -n auto flowgraph tests/analysis tests/cli tests/eigen tests/tables \
		tests/test_doubs.py tests/test_interface.py tests/test_pairing.py tests/models/mixed/test_against_r.py

lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(ENV)
	$(BIN)/python -m benchmarks

reproduce: $(ENV)
	$(BIN)/python -m validation

docs: $(ENV)
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --keep-going --doctree-dir build/doctrees --fresh-env docs site

outputs: $(ENV)
	$(BIN)/python -m docs.refresh
	$(BIN)/python -m docs.notebooks

$(ENV): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt --editable . \
		hatchling hypothesis openpyxl pytest pytest-xdist
	touch $@
