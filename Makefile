# make run | test | paper | bench | lint | docs.  Example: make run FLAGS="--sites 50" OUT=n50
PYTHON ?= python3
OUT ?= results
FLAGS ?=
BIN := .venv/bin
# The cores that this process may use, and no more than the default ladder has rungs.
RANKS ?= $(shell $(PYTHON) -c "import os; print(min(90, len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()))")
SAMPLE = $(BIN)/mpirun -n $(RANKS) $(BIN)/python run_ld.py

.PHONY: setup run test paper bench lint docs

setup: .venv/.mpich

.venv/.mpich: setup.cfg pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 10))" || { \
	    echo "error: Python 3.10 or later is needed; name one with make PYTHON=..." >&2; exit 1; }
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || { \
	    echo "Making the environment .venv ..."; $(PYTHON) -m venv --clear .venv >/dev/null; } || { \
	    echo "error: $(PYTHON) cannot make an environment with pip (on Debian and Ubuntu," \
	        "install python3-venv); then type the same command again" >&2; exit 1; }
	@echo "Installing numpy, numba, MPI and the other libraries, once: about a minute ..."
	@$(BIN)/python -m pip install --quiet --prefer-binary --editable ".[mpich]"
	@touch $@

.venv/.test .venv/.lint .venv/.bench .venv/.docs: .venv/.%: .venv/.mpich
	@echo "Installing the $* tools, once ..."
	@$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

run: setup
	@mkdir -p "$(OUT)"
	$(SAMPLE) -o "$(OUT)/run.h5" $(FLAGS)
	@echo "Gluing the samples and drawing the report ..."
	$(BIN)/python -m zipper_mpi.analysis report "$(OUT)/run.h5" -o "$(OUT)/report"

paper: setup
	mkdir -p "$(OUT)"
	for n in 50 100 200; do $(SAMPLE) --sites $$n -o "$(OUT)/n$$n.h5" $(FLAGS) || exit; done
	$(BIN)/python -m zipper_mpi.analysis paper -o "$(OUT)/figures" "$(OUT)/n50.h5" "$(OUT)/n100.h5" "$(OUT)/n200.h5"

test: .venv/.test
	$(BIN)/python -m pytest -n 2 --dist loadfile $(FLAGS)

bench: .venv/.test .venv/.bench
	$(BIN)/python -m benchmarks $(FLAGS)

docs: .venv/.docs
	$(BIN)/python docs/generate.py $(FLAGS)
	$(BIN)/mkdocs build --strict
	@echo "The manual is site/index.html"

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck jobs/* .ci/*
