PYTHON ?= python3
CORES ?= 2
OLDEST ?= .venv-oldest
BIN := .venv/bin

.PHONY: demo install test quick test-oldest lint benchmarks slurm-check lock schema demo-results

demo: install
	$(BIN)/spillover demo --cores $(CORES)

install: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info[:2] <= (3, 14) else "The pinned versions need Python 3.11 to 3.14: make PYTHON=... On a later one, pip install . takes newer versions.")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

# The tests start many processes, and each would otherwise compile the source where no cache is kept.
test: install
	$(BIN)/python -m compileall -q src
	$(BIN)/python -m pytest --numprocesses $(CORES) --dist loadfile --no-loadscope-reorder

quick: install
	$(BIN)/python -m pytest --numprocesses $(CORES) -m "not slow"

# The tests on each lower bound in pyproject.toml, in an environment of their own.
test-oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/oldest.txt --editable '.[dev]'
	$(OLDEST)/bin/python -m pytest --numprocesses $(CORES) --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmarks: install
	$(BIN)/python -m benchmarks

slurm-check: install
	benchmarks/slurm_check.sh $(BIN)/spillover

# Pins the versions in .venv. Upgrade there first.
lock: install
	$(BIN)/python -m pip freeze --exclude-editable | sed -E \
	  "s/^xgboost(-cpu)?==(.*)/xgboost-cpu==\2; sys_platform == 'linux'\nxgboost==\2; sys_platform != 'linux'/" \
	  > requirements.lock

schema: install
	$(BIN)/python -c 'import json; from spillover.study.settings import Study; print(json.dumps(Study.model_json_schema(), indent=1))' \
	  > workflow/schemas/study.schema.json

# Only for a change that is meant to change the demo's numbers.
demo-results: demo
	cd results/demo && tar cf - manifest.json diagnostics $$(ls *.csv | grep -v synthetic_data) \
	  | tar xf - -C ../../tests/demo_results
