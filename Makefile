# Each target makes the virtual environment that it needs. PYTHON picks the interpreter (3.11 or newer).
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PACKAGES := models hdl constraints boards sim host
# The tests start hundreds of processes, and without saved bytecode each compiles all that it imports.
PYTEST := PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

.PHONY: demo test test-all lint types docs

demo: $(VENV)/.installed
	$(BIN)/spikeloom demo --out build/demo

test: $(VENV)/.installed-test
	$(PYTEST) -m 'not thorough'

test-all: $(VENV)/.installed-test
	$(PYTEST)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy finds the package through a link, as the folders are not inside one named spikeloom.
types: $(VENV)/.installed-test
	mkdir -p build/types && ln -sfn ../.. build/types/spikeloom
	cd build/types && $(BIN)/mypy --config-file ../../pyproject.toml $(PACKAGES:%=-p spikeloom.%)

docs: $(VENV)/.installed
	$(BIN)/python docs/reference_tables.py
	$(BIN)/python docs/command_line.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml pins.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -c pins.txt -e .
	touch $@

$(VENV)/.installed-test: pyproject.toml pins.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -c pins.txt -e '.[test]'
	touch $@ $(VENV)/.installed
