PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint install bench

run: .venv/.installed
	$(BIN)/driftplane compare examples/bursty.toml examples/germany50.toml examples/fat-tree.toml --report out/report.html

install: .venv/.installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed

# Faucet pins an older os-ken, so it has an environment of its own.
.venv/faucet/.installed: | $(BIN)/python
	$(PYTHON) -m venv .venv/faucet
	.venv/faucet/bin/python -m pip install --quiet faucet==1.10.12
	touch $@

test: .venv/.installed-dev .venv/faucet/.installed
	$(BIN)/pytest -n 2 --dist loadgroup

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.installed-dev
	$(BIN)/python benchmarks/all.py $(ONLY)
