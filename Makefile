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
# pip is told to compile no bytecode, since few modules are ever imported. Those keep theirs.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo cessna test quick oldest-numba suite lint without-kernels kernels bench studies clean

demo: $(VENV)/.has-base
	$(BIN)/rddh demo

cessna: $(VENV)/.has-jsbsim
	$(BIN)/rddh demo cessna

# ROS's own pytest plugins do not load under a current pytest, and none is needed.
PYTEST = PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 OMP_WAIT_POLICY=passive OPENBLAS_NUM_THREADS=1 \
	$(BIN)/pytest -q -rsf
# The node tests mostly wait, so a third worker fits on two cores, if no idle thread spins.
# Each has its own kernel cache, since numba does not lock one against two writers.
KERNELS := $(abspath $(VENV))/kernels
WORKERS = -p xdist.plugin --dist loadgroup \
	$(foreach n,1 2 3,--tx popen//env:NUMBA_CACHE_DIR=$(KERNELS)-$(n))
WITHOUT_KERNELS = $(patsubst %,test/test_%.py,packaging problem expressions csv bags)
QUICK = $(patsubst %,test/test_%.py,problem expressions csv bounds solver trusted_base checker \
	certificate_file plans monitor values released)

test: $(VENV)/.has-dev
	$(MAKE) --no-print-directory -j2 kernels lint without-kernels
	$(PYTEST) $(WORKERS) $(addprefix --ignore=,$(WITHOUT_KERNELS))

quick: kernels
	$(BIN)/ruff check .
	$(PYTEST) $(WORKERS) $(QUICK)

# The tests, at the other end of the versions that setup.py allows. It needs Python 3.12 or older.
oldest-numba:
	$(MAKE) --no-print-directory suite VENV=$(VENV)/oldest PINS=numba==0.59.0

suite: kernels
	$(PYTEST) $(WORKERS)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These tests run on one core while the other compiles.
without-kernels: $(VENV)/.has-dev
	NUMBA_CACHE_DIR=$(KERNELS)-0 $(PYTEST) $(WITHOUT_KERNELS)

# Compile once, and not in each worker, or in each node that a test starts.
kernels: $(VENV)/.has-dev
	NUMBA_CACHE_DIR=$(KERNELS)-1 $(BIN)/rddh compile
	for n in 2 3; do rm -rf $(KERNELS)-$$n && cp -R $(KERNELS)-1 $(KERNELS)-$$n; done

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

studies: kernels
	$(PYTEST) $(WORKERS) -m long
	NUMBA_CACHE_DIR=$(KERNELS)-1 $(BIN)/rddh study all

clean:
	rm -rf $(VENV) out build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)

EXTRAS-base := $(ROS)
EXTRAS-dev := $(ROS),dev,cluster,gym,jsbsim,ulog
EXTRAS-jsbsim := $(ROS),jsbsim
EXTRAS-bench := $(ROS),bench,gym

$(VENV)/.has-%: setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$(EXTRAS-$*)]" $(PINS)
	touch $@
