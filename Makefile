PYTHON ?= python3
SHARED ?= ../shared
BIN := .venv/bin
READY := .venv/ready

.PHONY: setup demo test test-slow lint types bench pins wheels

setup: $(READY)

$(READY): pyproject.toml deploy/constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint deploy/constraints.txt --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/pumphouse demo $(ARGS)

test: $(READY)
	$(BIN)/pytest -q -n 2 -m 'not slow' $(ARGS)

test-slow: $(READY)
	$(BIN)/pytest -q -n 2 -m slow $(ARGS)

lint: $(READY) types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --cache-dir .cache/imports

# mypy takes module names from folders, so it is shown the three layers as they are installed.
types: $(READY)
	@mkdir -p .cache/typecheck/pumphouse
	@for layer in models adapters service; do ln -sfn ../../../$$layer .cache/typecheck/pumphouse/$$layer; done
	$(BIN)/mypy -p pumphouse

bench: $(READY)
	$(BIN)/python -m tests.benchmarks $(SHARED) $(ARGS)

wheels: $(READY)
	UV=$(BIN)/uv bash .ci/wheels

pins: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --extra dev --no-header --no-annotate \
		--output-file deploy/constraints.txt pyproject.toml
