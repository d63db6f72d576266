PYTHON ?= python3
VENV := .venv
PINS := requirements.txt
EXTRAS := dev,layers
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
READY := $(VENV)/ready

.PHONY: derive figures pdf test sweeps lint lowest wheel-test bench peers
.DELETE_ON_ERROR:

derive: $(READY)
	$(BIN)/qrsym derive

figures: $(READY)
	$(BIN)/qrsym derive --figures

pdf: derive
	@command -v pdflatex >/dev/null || { echo "make pdf needs pdflatex and IEEEtran: see docs/latex.md" >&2; exit 2; }
	mkdir -p build
	cd generated/latex && pdflatex -interaction=batchmode -halt-on-error -output-directory ../../build formulae.tex
	@echo "Wrote build/formulae.pdf."

test: $(READY)
	$(BIN)/python -m pytest -n auto -m "not sweep"

sweeps: $(READY)
	$(BIN)/python -m pytest -n auto -m sweep

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Old libraries call what their own dependencies have since deprecated. `make test` holds our calls.
lowest: build/lowest.txt
	PYTEST_ADDOPTS="-W ignore::DeprecationWarning" $(MAKE) VENV=build/lowest PINS=$< EXTRAS=dev peers derive test sweeps

build/lowest.txt: .ci/lowest.py pyproject.toml requirements.txt
	mkdir -p build
	$(PYTHON) $< >$@

wheel-test: $(READY)
	PYTHON=$(PYTHON) bash tests/install.sh

bench: peers
	$(BIN)/python -m benchmarks $(ONLY)

# Storm and SymEngine have no wheels for some platforms, so only the benchmark and CI need them.
peers: $(READY)
	$(PIP) --constraint $(PINS) stormpy symengine

$(READY): $(PINS) pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 14) and "qrsym needs Python 3.14 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(PIP) --constraint $(PINS) hatchling editables
	$(PIP) --constraint $(PINS) --no-build-isolation --editable '.[$(EXTRAS)]'
	touch $@
