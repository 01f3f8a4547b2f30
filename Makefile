PYTHON ?= python3
BIN := .venv/bin
OLDEST := .venv-oldest
H100 := .venv-h100

# The tests start many Pythons, and each would otherwise compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all quick test-oldest test-h100 docs paper benchmark gpu

run: .venv/.base
	mkdir -p results
	$(BIN)/jblotto run --troops 3 --battlefields 6 --adversary extreme-strong \
		--rounds 100000 --trials 64 --out results/run.nc --plot results/regret.png --overwrite

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/clang-format --dry-run --Werror jblotto/native/kernel/* tests/native/*.cpp tests/native/*.h
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not thorough"

# The checks that `make test` leaves out.
test-all: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m thorough

quick: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-oldest: $(OLDEST)/.test
	$(OLDEST)/bin/pytest -q -n 2 --dist worksteal -m "not slow"

# This compiles for an H100, and needs no GPU.
test-h100: $(H100)/.test
	JAX_PLATFORMS=cpu $(H100)/bin/pytest -q tests/native/test_for_an_h100.py

docs: .venv/.docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

paper: .venv/.base
	$(BIN)/python -m experiments.paper

benchmark: .venv/.base
	$(BIN)/python -m experiments.speed

# A Python whose JAX already has a GPU is used as it is, so any error in an import is shown.
gpu:
	@if $(PYTHON) -c 'import jax; jax.devices("gpu")'; then \
		$(PYTHON) -m experiments.gpu; \
	elif command -v nvidia-smi >/dev/null; then \
		echo "$(PYTHON) has no JAX with a GPU, for the reason above, so .venv is used" >&2; \
		$(MAKE) .venv/.cuda && $(BIN)/python -m experiments.gpu; \
	else \
		echo "make gpu needs an NVIDIA GPU, and finds no driver for one here" >&2; exit 1; \
	fi

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jblotto needs Python 3.11 or newer; set PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/.base

.venv/.cuda: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[cuda]'
	touch $@ .venv/.base

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --quiet --python .venv --editable '.[dev]'
	touch $@ .venv/.base .venv/.docs

# JAX's CUDA plugin takes gigabytes, so it stays out of the usual environment.
$(H100)/.test: pyproject.toml
	$(PYTHON) -m venv $(H100)
	$(H100)/bin/python -m pip install --quiet --editable '.[cuda]' hypothesis pytest
	touch $@

# pip cannot choose the lowest versions, so uv does. It starts afresh, as a floor may have dropped.
$(OLDEST)/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	$(OLDEST)/bin/python -m pip install --quiet uv
	$(OLDEST)/bin/uv pip install --python $(OLDEST) --resolution lowest-direct --editable '.[test]'
	touch $@
