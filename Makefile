PYTHON ?= python3
BIN := .venv/bin
# Test processes share compiled programs through JAX's cache, and optimise only the hot ones.
PYTEST := OPENBLAS_NUM_THREADS=1 XLA_FLAGS="$$($(BIN)/python scripts/xla_flags.py)" \
	JAX_COMPILATION_CACHE_DIR="$(CURDIR)/.cache/jax" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2 \
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadgroup --no-loadscope-reorder

.PHONY: demo manual notebooks test test-slow test-versions lint

demo: .venv/.product
	$(BIN)/atsmjax fit example:mcculloch-kwon --model "A1(3)" \
		--maturities 1,3,6,12,36,60,120 --exact 1,12,60 --start 1952-01 --out demo

manual: .venv/.dev
	$(BIN)/mkdocs build --strict

notebooks: .venv/.dev
	$(BIN)/pip install --quiet --editable ".[notebooks]"
	PATH="$(CURDIR)/$(BIN):$$PATH" python scripts/run_notebooks.py

test: .venv/.dev
	$(PYTEST) -m "not slow and not short"

test-slow: .venv/.dev
	$(PYTEST) -m slow --share="$(SHARE)" $(RECORD)

# The short suite, on the lowest versions that pyproject.toml allows and on the newest Python here.
test-versions:
	$(PYTHON) -m venv --clear .cache/lowest
	$(PYTHON) scripts/lowest_bounds.py > .cache/lowest/pins.txt
	"$$($(PYTHON) scripts/newest_python.py)" -m venv --clear .cache/newest
	$(MAKE) --jobs 2 --output-sync short-lowest short-newest

short-%:
	.cache/$*/bin/pip install --quiet --no-compile $(addprefix -c ,$(wildcard .cache/$*/pins.txt)) \
		--editable . pytest
	env -u PYTHONDONTWRITEBYTECODE .cache/$*/bin/pytest -q -p no:cacheprovider tests/test_short.py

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
