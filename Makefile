PYTHON ?= python3
BIN := .venv/bin

IDLE := $(shell chrt --idle 0 true 2>/dev/null && echo chrt --idle 0 || echo nice -n 19)

COUNT ?= 100
SEED ?= 1

.PHONY: run test test-quick test-oldest test-containers check docs benchmark cases kills

run: .venv/installed
	$(BIN)/netsim run scenarios/ieee118.toml

# The tests on Ray mostly wait, and must not be kept waiting. They run in two queues, and the live ones, which keep time,
# come when the shorter queue has ended. The rest run beside them, in the time that they leave.
SECOND_QUEUE := tests/agents/test_slurm.py tests/agents/test_mishaps.py tests/agents/test_later_releases.py
LAST := tests/agents/test_live.py

test: .venv/installed-dev
	@logs=$$(mktemp -d); \
	$(IDLE) $(BIN)/pytest --numprocesses 2 --dist worksteal -m "not ray" --timeout 900 >$$logs/rest 2>&1 & rest=$$!; \
	$(BIN)/pytest -m ray $(SECOND_QUEUE) >$$logs/second 2>&1 & second=$$!; \
	trap 'kill $$rest $$second 2>/dev/null; rm -rf $$logs' EXIT; trap 'exit 130' INT TERM; failed=0; \
	$(BIN)/pytest -m ray tests $(addprefix --ignore ,$(SECOND_QUEUE) $(LAST)) || failed=1; \
	wait $$second || failed=1; cat $$logs/second; \
	$(BIN)/pytest -m ray $(LAST) || failed=1; \
	wait $$rest || failed=1; cat $$logs/rest; \
	exit $$failed

# Leaves out Ray, and the tests that are marked as slow: those that take over a second or so.
test-quick: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 -m "not ray and not slow" --quiet

# The lowest version of each dependency that pyproject.toml allows, Ray among them.
test-oldest: .venv-oldest/installed
	.venv-oldest/bin/pytest tests/agents tests/cli/test_commands.py

.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) tools/lowest_versions.py > .venv-oldest/lowest.txt
	.venv-oldest/bin/python -m pip install --quiet --constraint .venv-oldest/lowest.txt --editable '.[dev]'
	touch $@

# Builds the image and runs docker-compose.yml, with Docker or else with Podman. It takes minutes, and is not in CI.
test-containers: .venv/installed
	$(BIN)/python -m tests.containers

cases: .venv/installed-dev
	$(BIN)/python -m tests.campaign --count $(COUNT) --seed $(SEED)

kills: .venv/installed-dev
	$(BIN)/python -m benchmarks.kills --count $(COUNT) --seed $(SEED)

check: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python tools/interface.py

# The manual as a site, in site/. A warning, such as a broken link, fails it.
docs: .venv/installed-dev
	$(BIN)/zensical build --strict --clean

benchmark: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[tested-ray]'
	$(BIN)/python -m compileall -q netsim agents
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*,tested-ray]'
	$(BIN)/python -m compileall -q netsim agents
	touch $@
