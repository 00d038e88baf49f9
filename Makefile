PYTHON ?= python3
BIN := .venv/bin
# The tests mostly wait for XLA. With every core busy, compiling in parallel only adds work.
ONE_THREAD := --xla_cpu_parallel_codegen_split_count=1
OLDER_EMITTERS := --xla_cpu_use_fusion_emitters=false
# An XLA that lacks one of the flags would abort on it, so they are tried first.
pytest_with = XLA_FLAGS=$$(export XLA_FLAGS="$(1)"; $(BIN)/python -c "import jax; jax.devices()" && echo $$XLA_FLAGS) \
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: setup demo test test-slow lint bench

setup: .venv/.installed

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --compile --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/robrel run models/double-circuit/model.toml

test: setup
	$(call pytest_with,$(ONE_THREAD)) -m "not slow"

test-slow: setup
	$(call pytest_with,$(ONE_THREAD) $(OLDER_EMITTERS)) -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m benchmarks $(ONLY)
