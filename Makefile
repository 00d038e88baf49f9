PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-slow lint bench

setup: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --compile --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/robrel run models/double-circuit/model.toml

test: setup
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: setup
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m benchmarks $(ONLY)
