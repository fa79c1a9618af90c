# Set-up, tests and benchmarks. The stages' rules are in the included file, which `epifit init` also hands out.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable
# pip would compile on one core, and the libraries' own tests too. A file that fails here is compiled when first used.
COMPILE := $(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests?/' pipeline $(VENV)/lib/*/site-packages || true

EPIFIT := $(BIN)/epifit
SETUP := $(VENV)/ready
CODE := $(shell find pipeline -type f ! -name '*.pyc')
USUAL := not browser and not install and not latex and not windows
ON_REQUEST := mexico_states mexico_forecast
LEFTOVERS := build dist .mypy_cache .pytest_cache .ruff_cache .import_linter_cache .hypothesis
export EPIFIT_MIRROR ?= $(abspath $(or $(wildcard ../shared/data),data/mirror))

include pipeline/epifit/starter/stages.mk

$(VENV)/ready: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epifit needs Python 3.11 or later: set PYTHON=")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) '.[app,bayes,cluster,formats,parquet]'
	@$(COMPILE)
	@touch $@

$(VENV)/ready-%: $(VENV)/ready
	$(INSTALL) '.[$*]'
	@$(COMPILE)
	@touch $@

.PHONY: setup docs examples slow mexico_states mexico_forecast test pytest lint test-browser test-latex test-windows test-install test-lowest test-newest calibration backtests bench reproduced
setup: $(SETUP) ## Install into .venv

docs: $(VENV)/ready-docs ## Build the manual as a searchable site; then open build/site/index.html
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site

examples: $(SETUP) ## Run the worked examples of configs/textbook
	@$(MAKE) STUDY="$(basename $(notdir $(sort $(wildcard configs/textbook/*.toml))))"

slow: $(SETUP) ## Run the longer studies of configs/slow
	@$(MAKE) STUDY="$(basename $(notdir $(sort $(wildcard configs/slow/*.toml))))"

mexico_states: ## Fit all 32 Mexican states (JOBS=2 uses two cores)
mexico_forecast: ## Forecast for Mexico, with a backtest
mexico_states mexico_forecast: $(SETUP)
	@$(MAKE) STUDY=$@

test: $(VENV)/ready-test ## Run ruff, mypy, import-linter and pytest
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: $(VENV)/ready-test
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "$(USUAL)"

lint: $(VENV)/ready-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-browser: $(VENV)/ready-test ## Open the reports in headless Chromium, which has to be on PATH
	$(BIN)/pytest --numprocesses 2 -m browser

test-latex: $(VENV)/ready-test ## Compile model.tex and tables.tex with pdflatex, which has to be on PATH
	$(BIN)/pytest --numprocesses 2 -m latex

test-windows: $(VENV)/ready-test ## Run the Windows build under Wine; needs wine, mingw-w64 and micromamba on PATH
	bash tests/windows/prepare.sh $(BIN)/python build/windows
	$(BIN)/pytest -m windows

test-install: $(VENV)/ready-test ## Install from a wheel and from git, and run the starter folder
	$(BIN)/pytest --numprocesses 2 -m install

test-lowest: $(SETUP) ## Run the tests on the lowest versions that pyproject.toml allows
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip compile --quiet --resolution lowest-direct --extra app --extra bayes --extra cluster --extra formats --extra parquet --no-annotate --no-deps pyproject.toml > $(VENV)/lowest.txt
	$(PYTHON) -m venv --clear $(VENV)/lowest
	$(VENV)/lowest/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(VENV)/lowest.txt --editable '.[test]'
	$(VENV)/lowest/bin/pytest --numprocesses 2 -m "$(USUAL)"

test-newest: ## Run the tests on the newest libraries, without constraints.txt; set PYTHON to the newest Python
	$(PYTHON) -m venv --clear $(VENV)/newest
	$(VENV)/newest/bin/python -m pip install --quiet --disable-pip-version-check --editable '.[test]'
	$(VENV)/newest/bin/pytest --numprocesses 2 --dist worksteal -m "$(USUAL)"

calibration: $(SETUP) ## Measure the intervals on artificial outbreaks (ONLY=name for one part)
	$(BIN)/python -m benchmarks.calibration $(ONLY)

backtests: $(SETUP) ## Score the forecasts on all the mirrored series
	$(BIN)/python -m benchmarks.backtests.series
	$(BIN)/python -m benchmarks.backtests.flusight
	$(BIN)/python -m benchmarks.backtests.short
	$(BIN)/python -m benchmarks.backtests.nowcasts
	$(BIN)/python -m benchmarks.backtests.influenza
	$(BIN)/python -m benchmarks.backtests.trends

bench: $(VENV)/ready-bench ## Measure speed and memory beside the peers (ONLY=name for one part)
	$(BIN)/python -m benchmarks $(ONLY)

reproduced: $(SETUP) ## Write docs/reproduced.md again
	$(BIN)/python -m benchmarks.reproduced
