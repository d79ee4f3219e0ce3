PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-oldest docs

run: .venv/.base
	@$(BIN)/seqalloc compare

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/pytest -n 2

# The same tests on the oldest release of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -v hatchling | sed 's/"//; s/>=/==/' > .venv-oldest/floors.txt
	.venv-oldest/bin/pip install -q -c .venv-oldest/floors.txt -r requirements-dev.txt -e ".[train,data,cluster]"
	.venv-oldest/bin/pytest -n 2

docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site
	@echo Open site/index.html

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	@touch $@

.venv/.dev: pyproject.toml requirements-dev.txt | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -r requirements-dev.txt -e ".[train,data,cluster]"
	@touch $@ .venv/.base

.venv/.docs: pyproject.toml requirements-docs.txt | $(BIN)/pip
	$(BIN)/pip install -q -r requirements-docs.txt -e ".[data]"
	@touch $@ .venv/.base
