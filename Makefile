PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# uv installs no bytecode, and without a cache every process that the tests start would compile Dask again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: quickstart test lint docs oldest slurm bench findings

quickstart: $(VENV)/.core
	$(BIN)/sweep run quickstart --out quickstart.zarr

test: $(VENV)/.all
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The site is written to build/site, and a broken link fails it.
docs: $(VENV)/.all
	$(BIN)/zensical build --clean --strict

oldest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable '.[test]'
	build/oldest/bin/pytest -n 2 --dist loadfile

# Needs root, and Debian's slurmctld, slurmd, slurm-client and munge.
slurm: $(VENV)/.all
	$(BIN)/pytest tests/sweep/engine/on_slurm.py

bench: $(VENV)/.all
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.frontier
	$(BIN)/python -m benchmarks.first_use
	$(BIN)/python -m benchmarks.reference
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.smiles
	$(BIN)/python -m benchmarks.search
	$(BIN)/python -m benchmarks.pipeline
	$(BIN)/python -m benchmarks.queries
	$(BIN)/python -m benchmarks.book
	$(BIN)/python -m benchmarks.futures
	$(BIN)/python -m benchmarks.explain
	$(BIN)/python -m benchmarks.object_store
	$(BIN)/python -m benchmarks.simulation
	$(BIN)/python -m benchmarks.slices

findings: $(VENV)/.all
	$(BIN)/python -m benchmarks.findings

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

# pip takes minutes to find versions of botocore that suit both moto and s3fs, and uv seconds.
# uv does not read pip's settings, so pip takes over where only it can reach an index.
$(VENV)/.all: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[test,lint,docs]' \
		|| $(BIN)/python -m pip install --quiet --editable '.[test,lint,docs]'
	touch $@ $(VENV)/.core
