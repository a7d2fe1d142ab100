# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
OLDEST := $(VENV)/oldest/$(notdir $(BIN))
# Most of what is installed is never imported, so it is compiled at its first use.
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
INSTALL := $(BIN)/python $(PIP_INSTALL) --constraint constraints.txt --editable
# More than a small machine has cores, since many tests spend their time waiting for another process.
WORKERS ?= 4

# Those that meet the operating system. Numerics and decoding are the same everywhere, and would take long under Wine.
WINDOWS_TESTS ?= tests/windows tests/hil/test_demo.py tests/agent/test_unattended.py tests/io/store tests/io/sources \
	tests/io/history/test_containers.py tests/io/test_listeners.py tests/io/test_pki.py \
	$(foreach name,checkpoint formats registers structures link,--ignore-glob='*test_$(name).py')

MAKEFLAGS += --jobs=3
export OPENBLAS_NUM_THREADS = 1
# The tests start hundreds of processes, and each would compile the project anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve test lint pytest interop windows oldest bench bundle

demo: $(VENV)/.agent
	$(BIN)/edge-agent demo

serve: $(VENV)/.agent
	$(BIN)/edge-agent demo --serve

test: lint pytest

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: $(VENV)/.dev
	$(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal

interop: $(VENV)/.dev
	sh tests/interop/install.sh
	$(BIN)/pytest -m interop tests/interop

windows: $(VENV)/.dev $(VENV)/windows/.done
	EDGE_AGENT_KILLS=4 bash tests/windows/wine.sh $(VENV)/windows python -m pytest -p no:cacheprovider $(WINDOWS_TESTS)
	EDGE_AGENT_WINE=$(VENV)/windows $(BIN)/pytest tests/windows/test_serial.py

oldest: $(VENV)/oldest/.done
	$(OLDEST)/edge-agent demo
	$(OLDEST)/python -c "import openpyxl, paho.mqtt.client, pyarrow.parquet, python_calamine, statsmodels.tsa.arima.model"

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

$(VENV)/oldest/.done: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/floors.py >$(@D)/floors.txt
	$(OLDEST)/python $(PIP_INSTALL) --constraint $(@D)/floors.txt --editable ".[mqtt,offline]"
	touch $@

$(VENV)/windows/.done: $(VENV)/.agent tests/windows/install.sh
	sh tests/windows/install.sh $(@D) $(BIN)/python
	touch $@
