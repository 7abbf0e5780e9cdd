# Each target makes the environment that it needs. Python 3.11 or later is the only prerequisite.
PYTHON ?= python3
BIN = .venv/bin

.PHONY: demo test lint bench figures

demo: .venv/product
	$(BIN)/geoproc demo

test: .venv/test
	$(BIN)/python -m pytest

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	$(BIN)/python tests/benchmarks/run.py

figures: .venv/test
	$(BIN)/python tests/benchmarks/figures.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/test .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@
