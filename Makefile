PYTHON ?= python3
export OMP_NUM_THREADS ?= 1
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.ready
TYPED := build/typed/desim

.PHONY: demo test lint check-install clean

demo: $(READY)
	$(BIN)/desim bikes optimize --move-docks

test: $(READY)
	$(BIN)/pytest -q -n 2

# mypy needs the five folders in their installed shape: see docs/architecture.md.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TYPED) && mkdir -p $(TYPED)
	ln -s "$(CURDIR)"/desim/* $(TYPED)/
	for part in optimizers analysis models cli; do ln -s "$(CURDIR)/$$part" $(TYPED)/; done
	cd build/typed && $(BIN)/mypy --config-file ../../pyproject.toml --strict -p desim

check-install:
	PYTHON=$(PYTHON) bash tests/check_install.sh

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

clean:
	rm -rf $(VENV) build *.egg-info
