PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: quickstart test lint oldest bench findings

quickstart: $(VENV)/.core
	$(BIN)/sweep run quickstart --out quickstart.zarr

test: $(VENV)/.all
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

oldest: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable '.[test]'
	build/oldest/bin/pytest -n 2 --dist loadfile

bench: $(VENV)/.all
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.reference
	$(BIN)/python -m benchmarks.pipeline
	$(BIN)/python -m benchmarks.queries

findings: $(VENV)/.all
	$(BIN)/python -m benchmarks.findings

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.all: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@ $(VENV)/.core
