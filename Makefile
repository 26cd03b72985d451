PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The size in GiB of the largest scan that `make bench` fits; empty to skip it.
BENCH_GIB ?= 4
# Where `make priors` keeps its simulated curves, about 20 GB.
CURVES ?= $(HOME)/.cache/xesprit/curves

.PHONY: demo test test-oldest lint docs bench accuracy priors clean
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/installed
	$(BIN)/xesprit demo -o demo --progress

test: $(VENV)/with-test
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

# The same tests, with the oldest release series of each dependency that pyproject.toml allows.
test-oldest: $(VENV)/oldest/installed
	$(VENV)/oldest/bin/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: $(VENV)/with-test $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/with-docs
	$(BIN)/sphinx-build -W --keep-going -q -b html docs docs/_build/html

bench: $(VENV)/with-bench
	$(BIN)/python -m tests.benchmarks.speed docs/images/cost.png
	$(BIN)/python -m tests.benchmarks.scaling $(BENCH_GIB)
	$(BIN)/python -m tests.benchmarks.specialists

accuracy: $(VENV)/with-bench
	$(BIN)/python -m tests.benchmarks.accuracy docs/images/calibration.png
	$(BIN)/python -m tests.benchmarks.prior --gallery docs/images/prior.png
	$(BIN)/python -m tests.benchmarks.planning
	$(BIN)/python -m tests.benchmarks.stopping
	$(BIN)/python -m tests.benchmarks.draws

# Trains the posterior's network on simulated curves, and writes xesprit/core/posterior/weights.npz.
priors: $(VENV)/with-training
	$(BIN)/python -m xesprit.training $(CURVES)

clean:
	rm -rf $(VENV) demo docs/_build docs/generated docs/tutorials

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "xesprit needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	@touch $@

$(VENV)/oldest/installed: pyproject.toml | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(BIN)/python -c 'import tomllib; p = tomllib.load(open("$<", "rb"))["project"]; \
		print(*(r.replace(">=", "==") + ".*" for r in p["dependencies"] + p["optional-dependencies"]["cluster"]), sep="\n")' > $(@D)/bounds.txt
	$(@D)/bin/pip install -q --no-compile -r $(@D)/bounds.txt -e . pytest pytest-xdist hypothesis pint pint-xarray
	@touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	@touch $@
