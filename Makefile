PYTHON ?= python3
export OMP_NUM_THREADS ?= 1
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
TYPED := build/typed/desim

SIMOPT := .venv-simopt

.PHONY: demo test test-simopt lint docs pictures shape check-install clean

demo: $(INSTALLED)
	$(BIN)/desim bikes optimize --move-docks

test: $(READY)
	$(BIN)/python -m compileall -q desim optimizers analysis models studies cli
	$(BIN)/pytest -q -n 2 --dist worksteal

# SimOpt pins libraries of its own, so it has its own environment.
test-simopt: $(SIMOPT)/.ready
	$(SIMOPT)/bin/python -c "import simopt"
	$(SIMOPT)/bin/pytest -q tests/models/test_simopt.py

lint: $(READY) shape
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --strict -p desim

docs: $(READY) shape
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: $(READY)
	DESIM_PICTURES=1 $(BIN)/pytest -q tests/test_docs.py

# mypy and the API reference need the six folders in their installed shape.
shape:
	rm -rf $(TYPED) && mkdir -p $(TYPED)
	cp -Rp desim/. optimizers analysis models studies cli $(TYPED)/

check-install:
	PYTHON=$(PYTHON) bash tests/check_install.sh

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(READY): $(INSTALLED)
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

$(SIMOPT)/.ready: pyproject.toml
	$(PYTHON) -m venv $(SIMOPT)
	$(SIMOPT)/bin/pip install -q -e ".[simopt]" pytest hypothesis
	touch $@

clean:
	rm -rf $(VENV) $(SIMOPT) build *.egg-info
