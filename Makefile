# Needs only make and Python 3.11 or later. Choose an interpreter with `make PYTHON=...`.
PYTHON ?= $(shell for p in python3 python3.13 python3.12 python3.11 python; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
JOBS ?= 2
VENV ?= .venv
BIN := $(VENV)/bin
# Tests run side by side, where the threads of LAPACK and XLA would spin and wait for each other.
export OPENBLAS_NUM_THREADS ?= 1
test test-slow test-long: export PJRT_NPROC ?= 1

.PHONY: demo test test-slow test-long docs docs-sources lint format install clean

demo: $(VENV)/.has-test
	$(BIN)/jaxform run electrochromic-four --out out --force

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n $(JOBS) --dist loadfile -m "not slow and not long" $(PYTEST_ARGS)

test-slow: docs $(addprefix $(VENV)/.has-,test peers cluster gym browser)
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal -m "slow and not long" $(PYTEST_ARGS)

test-long: $(VENV)/.has-test
	$(BIN)/python -m pytest -n $(JOBS) -m long $(PYTEST_ARGS)

docs: $(VENV)/.has-docs
	$(BIN)/python -m zensical build --strict

# The parts of the manual that are made by code, and committed.
docs-sources: $(VENV)/.has-docs
	$(BIN)/python -m tools.keys
	$(BIN)/python -m tools.tutorial
	$(BIN)/python -m tools.figures

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.has-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

install: $(addprefix $(VENV)/.has-,test lint peers cluster docs gym browser)

clean:
	rm -rf out build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Found no Python 3.11 or later. Name one: make PYTHON=..." >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

# One stamp for each extra of pyproject.toml. heyoka cannot be built from source by pip.
$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --only-binary heyoka \
		--constraint constraints.txt --editable ".[$*]"
	@touch $@
