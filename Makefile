# Each target makes the environment that it needs. Python 3.11 or later is the only prerequisite.
PYTHON ?= python3
BIN = .venv/bin
SCIENCE = tests/ftg tests/kalman tests/logs tests/seismic tests/wavelets
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup \
	--no-loadscope-reorder

.PHONY: demo test science gdb lowest lint docs pictures bench figures

demo: .venv/product
	$(BIN)/geoproc demo

# The tests start Python many times, and some environments never save its bytecode.
test: .venv/test
	$(BIN)/python -m compileall -q -j 0 geoproc flows
	$(PYTEST)

science: .venv/test
	$(PYTEST) -m "not slow" $(SCIENCE)

# The reader of Geosoft databases needs Python 3.12: make gdb PYTHON=python3.12
gdb:
	$(PYTHON) -m venv .venv/gdb
	.venv/gdb/bin/python -m pip install --quiet --editable ".[gdb]" pytest
	.venv/gdb/bin/python -c "import pygdb"
	.venv/gdb/bin/python -m pytest tests/io/test_gdb.py

# The quick tests and the demo, on the oldest versions that pyproject.toml allows.
lowest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --resolution lowest-direct --editable ".[test]"
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/python -m pytest -n auto -m "not slow" $(SCIENCE) tests/io
	.venv/lowest/bin/geoproc demo --out outputs/lowest

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

pictures: .venv/test
	$(BIN)/python tests/manual.py

bench: .venv/bench
	$(BIN)/python tests/benchmarks/run.py

figures: .venv/test
	$(BIN)/python tests/benchmarks/run.py figures findings

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/test .venv/bench .venv/docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(@F)]"
	touch $@
