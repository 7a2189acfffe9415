# Each target sets up .venv by itself. All that a machine needs is Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

.PHONY: start demo test test-slow test-all lint packaging bench revision

start: .venv/core
	$(BIN)/sagdb start examples/sample $(ARGS)

demo: .venv/core
	$(BIN)/sagdb demo $(ARGS)

test: .venv/test
	$(PYTEST) -m "not slow and not thorough" $(ARGS)

test-slow: .venv/test
	$(PYTEST) -m "slow or thorough" $(ARGS)

test-all: .venv/test
	$(PYTEST) $(ARGS)

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

packaging: .venv/test
	MAKEFLAGS= bash .ci/packaging

bench: .venv/bench
	$(BIN)/python -m benchmarks $(ARGS)

revision:
	$(PYTHON) migrations/draft.py

# Debian's Python lacks ensurepip unless python3-venv is installed; an outer pip can stand in for it.
$(BIN)/pip:
	$(PYTHON) -m venv .venv || $(PYTHON) -m pip --python $(BIN)/python install pip

.venv/core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/test .venv/lint .venv/bench: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$(@F)]"
	touch $@ .venv/core
