# Each target makes the environment that it needs. Python 3.11 or later is the only prerequisite.
PYTHON ?= python3
BIN = .venv/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test science lint bench figures

demo: .venv/product
	$(BIN)/geoproc demo

test: .venv/test
	$(PYTEST)

science: .venv/test
	$(PYTEST) -m "not slow" tests/ftg tests/kalman tests/logs tests/seismic tests/wavelets

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench
	$(BIN)/python tests/benchmarks/run.py

figures: .venv/test
	$(BIN)/python tests/benchmarks/run.py figures findings

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/test .venv/bench: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@
