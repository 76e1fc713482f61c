BIN := .venv/bin
JOBS ?= $(shell getconf _NPROCESSORS_ONLN)
COMPARE := $(BIN)/vcm-bridge compare --jobs $(JOBS)
HAS_YEAST := $(BIN)/python -c 'from vcm_bridge.datasets.downloads import find_file as f; exit(not f("yeast"))'

.PHONY: compare yeast test lint lint-python lint-r docs figures benchmark check-installs check-floors setup setup-dev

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

test: setup-dev lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses $(JOBS) --maxprocesses 4 --dist loadfile

lint: lint-r lint-python

lint-python: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-r: setup-dev
	Rscript -e 'lints <- lintr::lint_dir(".", exclusions = list(".venv")); print(lints); quit(status = length(lints) > 0)'

docs: setup-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site
	@echo "The manual: $(CURDIR)/site/index.html"

figures: setup
	$(BIN)/python tools/run_page.py

benchmark: setup
	$(BIN)/python -m comparisons.benchmarks $(ONLY)

check-installs: setup-dev
	tools/check_installs.sh

check-floors: setup
	tools/check_floors.sh

setup:
	@tools/setup.sh

setup-dev:
	@tools/setup.sh dev
