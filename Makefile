# Every target makes or updates the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TABLES := table1 table2 table3 table4
# An installed package has its bytecode, so tests and timings should not compile it at every start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-lowest lint tables $(TABLES) verify bench docs schema
# Runs use every core, and their timings go into the tables.
.NOTPARALLEL:

run: table2

$(TABLES): table%: $(VENV)/with-base
	$(BIN)/hjbstop run configs/example$*.yaml

tables: $(TABLES)

verify: $(VENV)/with-base
	$(BIN)/python scripts/verify.py results

test: $(VENV)/with-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/with-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m slow

# The lowest versions have wheels for Python 3.11.
test-lowest:
	$(PYTHON) -m venv build/lowest
	$(PYTHON) scripts/lowest.py > build/lowest/constraints.txt
	build/lowest/bin/python -m pip install --quiet --constraint build/lowest/constraints.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/build/lowest/kernels build/lowest/bin/python -m pytest --numprocesses 2 --dist worksteal

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(ONLY)

docs: $(VENV)/with-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

schema: $(VENV)/with-base
	$(BIN)/python -c "from hjbstop.spec import model, shipped; shipped.SCHEMA.write_text(model.json_schema())"

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter-out base,$*),[$*])'
	touch $@
