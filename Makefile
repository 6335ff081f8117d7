# make run | test | paper | bench | lint.  Example: make run FLAGS="--sites 50" OUT=n50
PYTHON ?= python3
OUT ?= results
FLAGS ?=
BIN := .venv/bin
# The cores that this process may use, and no more than the default ladder has rungs.
RANKS ?= $(shell $(PYTHON) -c "import os; print(min(90, len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()))")
SAMPLE = $(BIN)/mpirun -n $(RANKS) $(BIN)/python run_ld.py

.PHONY: setup run test paper bench lint

setup: .venv/.mpich

.venv/.mpich: setup.cfg pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[mpich]"
	touch $@

.venv/.test .venv/.lint: .venv/.%: .venv/.mpich
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

run: setup
	mkdir -p "$(OUT)"
	$(SAMPLE) -o "$(OUT)/run.h5" $(FLAGS)
	$(BIN)/python -m analysis report "$(OUT)/run.h5" -o "$(OUT)/report"

paper: setup
	mkdir -p "$(OUT)"
	for n in 50 100 200; do $(SAMPLE) --sites $$n -o "$(OUT)/n$$n.h5" $(FLAGS) || exit; done
	$(BIN)/python -m analysis paper -o "$(OUT)/figures" "$(OUT)/n50.h5" "$(OUT)/n100.h5" "$(OUT)/n200.h5"

test: .venv/.test
	$(BIN)/python -m pytest $(FLAGS)

bench: .venv/.test
	$(BIN)/python -m benchmarks $(FLAGS)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck jobs/* .ci/run
