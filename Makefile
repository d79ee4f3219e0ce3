PYTHON ?= python3
BIN := .venv/bin

# Packages are installed without compiling them, so each module is compiled when it is first used.
# If that could not be kept, every process of the tests would compile SciPy and torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint pytest test-oldest docs

run: .venv/.base
	@$(BIN)/seqalloc compare

test: .venv/.dev
	@$(MAKE) --no-print-directory -j 2 lint pytest

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

pytest: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal

# The same tests on the oldest release of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z0-9-]+>=[0-9.]+' pyproject.toml | grep -v hatchling | sed 's/"//; s/>=/==/' > .venv-oldest/floors.txt
	.venv-oldest/bin/pip install -q -c .venv-oldest/floors.txt -r requirements-dev.txt -e ".[train,data,cluster]"
	.venv-oldest/bin/pytest -n 2 --dist worksteal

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
