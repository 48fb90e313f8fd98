PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PIN := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml

.PHONY: run test test-proofs test-faults test-browser test-packaging lint openapi requirements kernels

run: .venv/run-installed
	$(BIN)/rackfit serve $(ARGS)

test: kernels
	$(BIN)/pytest -n 2 $(ARGS)

# New random cases each time. CASES=500 runs fewer, and SEED=1 repeats a run.
test-proofs: kernels
	$(BIN)/python -m tests.solver.many_proofs $(if $(CASES),--cases $(CASES)) $(if $(SEED),--seed $(SEED))

test-faults: kernels
	$(BIN)/pytest -n 2 -m faults tests/jobs $(ARGS)

test-browser: kernels
	$(BIN)/pytest -m browser tests/web $(ARGS)

test-packaging: .venv/dev-installed
	$(BIN)/pytest -n 2 -m packaging tests/packaging $(ARGS)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
	$(BIN)/rackfit openapi | cmp -s - openapi/openapi.json || { echo "openapi/openapi.json is stale: run make openapi"; exit 1; }

openapi: .venv/run-installed
	$(BIN)/rackfit openapi > .venv/openapi.json
	mv .venv/openapi.json openapi/openapi.json

# Pins what pyproject.toml asks for, and keeps the pins that still fit.
requirements: .venv/dev-installed
	$(PIN) --output-file requirements.txt
	$(PIN) --extra dev --constraints requirements.txt --output-file requirements-dev.txt

# Compiled once here, or each test process would compile them at the same time.
kernels: .venv/dev-installed
	$(BIN)/python -c "from app.solver.warm import warm_up; warm_up()"

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/run-installed: requirements.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) --requirement requirements.txt
	$(INSTALL) --no-deps --editable .
	@touch $@

.venv/dev-installed: requirements-dev.txt .venv/run-installed
	$(INSTALL) --requirement requirements-dev.txt
	@touch $@
