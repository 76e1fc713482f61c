export VENV ?= .venv
BIN := $(VENV)/bin
# The cores that this process may use. joblib knows a container's quota too; nproc must not mistake
# OpenMP's limits for them.
JOBS ?= $(shell $(BIN)/python -c 'import joblib; print(joblib.cpu_count())' 2>/dev/null || \
  env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
# An R from conda-forge is linked into the venv.
WITH_R := PATH="$$(cd $(BIN) && pwd):$$PATH"
PYTEST = $(WITH_R) OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses $(JOBS) --maxprocesses 4 --dist loadfile
COMPARE = $(BIN)/vcm-bridge compare --jobs $(JOBS)
HAS_YEAST := $(BIN)/python -c 'from vcm_bridge.datasets.downloads import find_file as f; exit(not f("yeast"))'

.PHONY: compare yeast test test-r lint lint-python lint-r docs figures benchmark check-installs check-floors check-conda setup setup-dev

compare: setup
	$(COMPARE) comparisons/simulated.toml --out results/simulated
	$(COMPARE) comparisons/pbc.toml --out results/pbc
	@if $(HAS_YEAST); then \
	  $(COMPARE) yeast --methods joint,projection,glmnet,nvcssl-ar1 --terms ABF1,MAC1 --out results/yeast; \
	else \
	  echo "No yeast report: get its data with '$(BIN)/vcm-bridge download yeast', then run this again."; \
	fi
	@echo "Reports:"; ls -1 $(CURDIR)/results/*/report.html

yeast: setup
	@$(HAS_YEAST) || $(BIN)/vcm-bridge download yeast
	$(COMPARE) comparisons/yeast.toml --out results/yeast-reproduction

# With bytecode, the many Python processes of the tests start sooner.
test: setup-dev lint
	$(BIN)/python -m compileall -q vcm_bridge
	$(PYTEST)

test-r: setup-dev
	$(BIN)/vcm-bridge validate
	$(PYTEST) tests/r tests/api/test_from_r.py tests/r_package tests/cli/test_r_commands.py tests/reading/files tests/datasets

lint: lint-r lint-python

lint-python: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-r: setup-dev
	$(WITH_R) Rscript tools/lint.R

docs: setup-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site
	@echo "The manual: $(CURDIR)/site/index.html"

figures: setup
	$(WITH_R) $(BIN)/python tools/run_page.py
	$(BIN)/python tools/constants.py
	$(BIN)/python -m tools.suite_page
	$(BIN)/python -m tools.tables.pages

benchmark: setup
	$(WITH_R) $(BIN)/python -m comparisons.benchmarks $(ONLY)

check-installs: setup-dev
	tools/check_installs.sh

check-floors: setup
	tools/check_floors.sh

check-conda:
	$(MAKE) test-r USE_CONDA=1 VENV=.venv/check-conda

setup:
	@tools/setup.sh

setup-dev:
	@tools/setup.sh dev
