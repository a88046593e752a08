PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo crossing test lint clean

demo: $(VENV)/installed
	$(BIN)/mipt-qsvt run experiments/quickstart.toml --out runs/quickstart

crossing: $(VENV)/installed
	$(BIN)/python experiments/crossing.py willow

# The test processes fill the cores, and spinning BLAS threads would only slow them. They also start
# many interpreters, which should share their bytecode.
test: lint
	OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

clean:
	rm -rf $(VENV) build *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: setup.cfg | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/installed-%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e '.[$*]'
	touch $@ $(VENV)/installed
