# Every target sets up what it needs in .venv. Python 3.11 or later is all that must be there.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet -c constraints.txt

.PHONY: demo test test-browser test-faults test-histories test-install test-operations test-release test-schema lint benchmark validate models

demo: .venv/.product
	$(BIN)/vitalward demo $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -n 4 --dist loadgroup $(ARGS)

test-browser: .venv/.dev .venv/.browser node_modules/.package-lock.json
	$(BIN)/pytest -n 2 --dist loadfile tests/browser $(ARGS)

test-faults: .venv/.dev .venv/.browser node_modules/.package-lock.json
	$(BIN)/pytest tests/faults $(ARGS)

test-histories: .venv/.dev
	HISTORIES=10000 $(BIN)/pytest -n auto tests/services/worker/test_histories.py $(ARGS)

test-install: .venv/.dev .venv/.browser
	$(BIN)/pytest -n 2 --dist loadfile tests/install

test-operations: .venv/.dev
	$(BIN)/pytest -n 2 --dist loadfile tests/operations $(ARGS)

test-release: .venv/.dev
	$(BIN)/pytest tests/release $(ARGS)

test-schema: .venv/.dev
	$(BIN)/pytest tests/schema $(ARGS)

lint: .venv/.dev node_modules/.package-lock.json
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	PATH="$(CURDIR)/$(BIN):$$PATH" npx --no-install eslint

benchmark: .venv/.$(if $(filter paging,$(OF)),dev,product)
	$(BIN)/python -m benchmarks.$(or $(OF),alert_delay) $(ARGS)

validate: .venv/.validation
	$(BIN)/python -m validation $(ARGS)

models: .venv/.validation
	$(BIN)/python -m validation.fit_models $(ARGS)

# Numba notices a change in a function's own file, but not in one that it calls.
demo test test-browser test-faults test-histories test-operations test-release benchmark validate models: .venv/.compiled
.venv/.compiled: $(shell grep -rlE --include='*.py' 'numba|filtering.compiling' shared) | $(BIN)/pip
	find shared -name '*.nb[ic]' -delete
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

node_modules/.package-lock.json: package.json | .venv/.browser
	$(BIN)/npm install --no-package-lock --ignore-scripts --no-audit --no-fund
	touch $@

.venv/.product: pyproject.toml constraints.txt package.json | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

.venv/.browser .venv/.dev .venv/.validation: .venv/.%: pyproject.toml constraints.txt package.json | $(BIN)/pip
	$(INSTALL) -e '.[$*]'
	touch $@ .venv/.product
