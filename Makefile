PYTHON ?= python3
BIN := .venv/bin
OLDER_EMITTERS := --xla_cpu_use_fusion_emitters=false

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

# These tests mostly wait for XLA, whose older emitters compile faster. An XLA that lacks the flag would abort on it.
test-slow: setup
	XLA_FLAGS=$$(export XLA_FLAGS=$(OLDER_EMITTERS); $(BIN)/python -c "import jax; jax.devices()" && echo $$XLA_FLAGS) \
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m benchmarks $(ONLY)
