# Each target sets up what it needs in .venv, with an MPI from pip.

PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= mpich,test,lint,docs
# The marker of the tests that this environment cannot run.
LACKING ?= parallel_hdf5
RANKS ?= 2
READY := $(VENV)/.ready
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
# The tests start Python hundreds of times, which is much slower without its bytecode files.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-arm lint docs bench bench-runs setup

run: $(READY)
	"$(BIN)/mpirun" -n $(RANKS) "$(BIN)/mpiapp" run jobs/quickstart.toml

test: $(READY)
	"$(BIN)/pytest" -n 2 --dist worksteal -m "not slow and not slurm and not install and not $(LACKING)"

test-slow: $(READY)
	"$(BIN)/pytest" -n 2 --dist worksteal -m "slow and not $(LACKING)"

# The kernels' digests on an emulated Arm CPU, or some of them, as with CASES="zrp-3 pfss-3".
test-arm: $(READY)
	tests/engine/on_arm.sh build/arm $(CASES)

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

# The manual as a site, in build/site. Any warning fails.
docs: $(READY)
	"$(BIN)/sphinx-build" --quiet --fail-on-warning --nitpicky --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# The table of benchmarks/README.md; or some of it, as with ROWS="sweeps plan". Needs cc and git.
bench: $(READY)
	"$(BIN)/python" benchmarks/speed.py $(ROWS)

# Start-up, tiny batches, checkpoints and analysis.
bench-runs: $(READY)
	"$(BIN)/python" benchmarks/scaling.py
	"$(BIN)/python" benchmarks/checkpoints.py
	"$(BIN)/python" benchmarks/analysis.py

setup: $(READY)

$(READY): pyproject.toml
	test -x "$(BIN)/pip" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch "$@"
