PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Installing compiles no module. Those in use are compiled on first import, and kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint soak bench reference

demo: $(VENV)/.has-base
	$(BIN)/gateclose demo

# Dozens of processes start at once, and each would fetch Kafka or compile the libraries for itself.
test: $(VENV)/.has-dev
	@$(BIN)/python -m compileall -qq -j 0 -x /tests/ $(VENV)/lib & \
	  .ci/install-tools; $(BIN)/python -m deploy.jars >/dev/null 2>&1; wait
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder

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

# uv installs in seconds. It does not read pip's settings, so pip takes over where it fails.
$(VENV)/.has-%: WANTED = --quiet -c constraints.txt -e '.$(if $(filter base,$*),,[$*])'
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Gateclose and its libraries into $(VENV)"
	@{ $(BIN)/python -m pip install --quiet -c constraints.txt uv && \
	  $(BIN)/uv pip install --system-certs --python $(BIN)/python $(WANTED); } || \
	  $(BIN)/python -m pip install --no-compile $(WANTED)
	@touch $@
