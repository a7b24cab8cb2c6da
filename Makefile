# Each target does its own set-up into .venv.
PYTHON ?= python3
PYTHONS ?= python3.11 python3.12
BIN := .venv/bin

.PHONY: demo test quick soak faults installs lint types bench evaluation accuracy

demo: .venv/installed
	$(BIN)/terids demo

# Most of a test on Flink is start-up, which keeps one core busy, so two run side by side.
# `quick` goes first because it compiles the kernels, which each job's worker would otherwise do.
test: quick .venv/flink.jsa
	$(BIN)/python -m pytest -m "flink and not alone and not soak" \
		--numprocesses auto --maxprocesses 2 --dist loadgroup
	$(BIN)/python -m pytest -m "flink and alone and not soak"

# Tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source.
# The test workers fill the cores already, so further threads of NumPy's BLAS would only spin.
quick: .venv/installed-dev
	$(BIN)/python -m compileall -q terids index_build operators jobs
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -m "not flink" --numprocesses auto --dist worksteal

soak: .venv/flink.jsa
	$(BIN)/python -m pytest -m soak

faults: .venv/flink.jsa
	TERIDS_KILLS=$(or $(KILLS),30) TERIDS_SEED=$(or $(SEED),1) $(BIN)/python -m pytest -s tests/jobs/test_faults.py

installs: .venv/installed-dev
	TERIDS_PYTHONS="$(PYTHONS)" $(BIN)/python -m pytest tests/test_installation.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# Neither mypy nor import-linter follows the package-dir mapping, so both read an installed copy.
types: .venv/installed-dev
	set -e; root="$$PWD"; copy=$$(mktemp -d); trap 'rm -rf "$$copy"' EXIT; \
	cp -R terids index_build operators jobs pyproject.toml README.md LICENSE "$$copy"; \
	$(BIN)/pip install --quiet --no-deps --target "$$copy/site" "$$copy"; cd "$$copy/site"; \
	"$$root/$(BIN)/mypy" --config-file ../pyproject.toml --cache-dir "$$root/.mypy_cache" -p terids; \
	"$$root/$(BIN)/lint-imports" --no-cache --no-logo ../pyproject.toml

bench: .venv/installed-bench .venv/splink/installed
	$(BIN)/python -m benchmarks $(ARGS)

evaluation: .venv/installed
	$(BIN)/python -m benchmarks.evaluation "$(or $(DATA),../shared/data)"

accuracy: .venv/installed .venv/splink/installed
	$(BIN)/python -m benchmarks.accuracy "$(or $(DATA),../shared/data)" $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 13))' || \
	{ echo "terids needs Python 3.11 or 3.12. Name one: make PYTHON=/path/to/python"; exit 2; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing terids and Flink into .venv; this takes a few minutes."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/flink.jsa: .venv/installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.class_archive

# Splink needs a newer Arrow than PyFlink allows, so it has an environment of its own.
.venv/splink/installed: benchmarks/splink_requirements.txt | $(BIN)/pip
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/pip install --quiet --requirement $<
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ .venv/installed
