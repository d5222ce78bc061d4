PYTHON ?= python3
BIN := .venv/bin
ENV := .venv/installed

.PHONY: demo test lint bench reproduce notebooks

demo: $(ENV)
	$(BIN)/flowgraph demo

test: $(ENV)
	$(BIN)/pytest -n auto

lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(ENV)
	$(BIN)/python -m benchmarks

reproduce: $(ENV)
	$(BIN)/python -m validation

notebooks: $(ENV)
	$(BIN)/python notebooks/refresh.py notebooks/*.ipynb

$(ENV): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
