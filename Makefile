PYTHON ?= python3
BIN := .venv/bin
# Test processes share compiled programs through JAX's cache, and optimise only the hot ones.
PYTEST := OPENBLAS_NUM_THREADS=1 XLA_FLAGS=--xla_backend_optimization_level=0 \
	JAX_COMPILATION_CACHE_DIR="$(CURDIR)/.cache/jax" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2 \
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow test-exhaustive lint

demo: .venv/.product
	$(BIN)/atsmjax fit example:mcculloch-kwon --model "A1(3)" \
		--maturities 1,3,6,12,36,60,120 --exact 1,12,60 --start 1952-01 --out demo

test: .venv/.dev
	$(PYTEST) -m "not slow"

test-slow: .venv/.dev
	$(PYTEST) -m "slow and not exhaustive"

test-exhaustive: .venv/.dev
	$(PYTEST) -m exhaustive

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.product
