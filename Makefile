PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests mostly wait for XLA, and run each kernel too briefly to repay its costliest passes.
# With every core busy, compiling in parallel only adds work.
LIGHT_COMPILING := --xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true \
	--xla_cpu_parallel_codegen_split_count=1
OLDER_EMITTERS := --xla_cpu_use_fusion_emitters=false
# Tracing and compiling allocate so much that jemalloc, where it is installed, saves about a tenth.
JEMALLOC := $(firstword $(wildcard /usr/lib/*/libjemalloc.so.2))
WITH_JEMALLOC := LD_PRELOAD=$(JEMALLOC) MALLOC_CONF=thp:always,dirty_decay_ms:30000 PYTHONMALLOC=malloc
# An XLA that lacks a flag would abort on it, so each is tried first.
known_to_xla = $$(for flag in $(1); do \
	XLA_FLAGS=$$flag $(BIN)/python -c "import jax; jax.devices()" 2>/dev/null && echo $$flag; done | xargs)
pytest_with = XLA_FLAGS="$(call known_to_xla,$(1))" \
	$(if $(JEMALLOC),$(WITH_JEMALLOC)) OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: setup demo test test-slow lint bench schema

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --compile --editable ".[dev]"
	touch $@

demo: setup
	$(BIN)/robrel run models/worn-pumps

test: setup
	$(call pytest_with,$(LIGHT_COMPILING)) -m "not slow"

test-slow: setup
	$(call pytest_with,$(LIGHT_COMPILING) $(OLDER_EMITTERS)) -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python -m benchmarks $(ONLY)

schema: setup
	$(BIN)/python -m tools.model_schema
