PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint soak bench reference

demo: $(VENV)/.has-base
	$(BIN)/gateclose demo

test: $(VENV)/.has-dev
	@.ci/install-tools
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: $(VENV)/.has-dev
	$(BIN)/python -m tests.faults.soak

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(SUITES)

reference: $(VENV)/.has-base
	$(BIN)/python -m gateclose.web.reference docs/reference

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.$(if $(filter base,$*),,[$*])'
	@touch $@
