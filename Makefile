PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test check benchmark

run: .venv/installed
	$(BIN)/netsim run scenarios/ieee118.toml

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 -m "not ray"
	$(BIN)/pytest -m ray

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q netsim agents
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	$(BIN)/python -m compileall -q netsim agents
	touch $@
