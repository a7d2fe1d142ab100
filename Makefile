# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

# Those that meet the operating system. The numerics are the same everywhere, and would take long under Wine.
WINDOWS_TESTS ?= tests/windows tests/hil/test_demo.py tests/hil/test_habits.py tests/agent/test_unattended.py \
	tests/io/store tests/io/sources tests/io/history/test_containers.py tests/io/test_listeners.py tests/io/test_pki.py

export OPENBLAS_NUM_THREADS = 1

.PHONY: demo serve test interop windows bench bundle

demo: $(VENV)/.agent
	$(BIN)/edge-agent demo

serve: $(VENV)/.agent
	$(BIN)/edge-agent demo --serve

test: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

interop: $(VENV)/.dev
	sh tests/interop/install.sh
	$(BIN)/pytest -m interop tests/interop

windows: $(VENV)/.dev $(VENV)/windows/.done
	bash tests/windows/wine.sh $(VENV)/windows python -m pytest -p no:cacheprovider $(WINDOWS_TESTS)
	EDGE_AGENT_WINE=$(VENV)/windows $(BIN)/pytest tests/windows/test_serial.py

bench: $(VENV)/.dev
	$(INSTALL) ".[bench]"
	$(BIN)/python -m benchmarks

bundle: $(VENV)/.dev
	$(BIN)/python deploy/bundle.py $(BUNDLE)

$(VENV)/.agent: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.dev: $(VENV)/.agent
	$(INSTALL) ".[dev]"
	touch $@

$(VENV)/windows/.done: $(VENV)/.agent tests/windows/install.sh
	sh tests/windows/install.sh $(@D) $(BIN)/python
	touch $@
