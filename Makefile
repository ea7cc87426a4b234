# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# With ROS sourced, use it. Without, install the wheels of the extra `ros`.
ifdef ROS_DISTRO
ROS := test
VENV_FLAGS := --system-site-packages
else
ROS := ros
endif

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# Left over from another environment's ROS wheels, it would keep these from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo cessna test lint kernels bench studies clean

demo: $(VENV)/.has-base
	$(BIN)/rddh demo

cessna: $(VENV)/.has-jsbsim
	$(BIN)/rddh demo cessna

# ROS's own pytest plugins do not load under a current pytest, and none is needed.
# Each has its own kernel cache, since numba does not lock one against two writers.
WORKERS = $(foreach n,1 2,--tx popen//env:NUMBA_CACHE_DIR=$(abspath $(VENV))/kernels-$(n))

test: $(VENV)/.has-dev
	$(MAKE) --no-print-directory -j2 lint kernels
	PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 $(BIN)/pytest -q -rs -p xdist.plugin --dist loadgroup $(WORKERS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compile once, and not in each worker, or in each node that a test starts.
kernels: $(VENV)/.has-dev
	$(BIN)/python -m compileall -q rddh_ros
	NUMBA_CACHE_DIR=$(abspath $(VENV))/kernels-1 $(BIN)/rddh compile
	rm -rf $(VENV)/kernels-2 && cp -R $(VENV)/kernels-1 $(VENV)/kernels-2

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

studies: $(VENV)/.has-dev
	$(BIN)/rddh study all

clean:
	rm -rf $(VENV) out build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)

EXTRAS-base := $(ROS)
EXTRAS-dev := $(ROS),dev,cluster,gym,jsbsim,ulog
EXTRAS-jsbsim := $(ROS),jsbsim
EXTRAS-bench := $(ROS),bench,gym

$(VENV)/.has-%: setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS-$*)]"
	touch $@
