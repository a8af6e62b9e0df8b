# Needs only make and Python 3.11 or newer. What it installs goes into $(VENV).

VENV ?= .venv
BIN := $(VENV)/bin
PYTHON ?= $(shell for python in python3 python3.13 python3.12 python3.11; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$python && break; done)
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c requirements.txt
SEEDS ?= 100
MINUTES ?= 1

.PHONY: help install up test lint scenarios differential drivers browser samples upstream interop privileged chaos e2e e2e-full simulate fuzz bench benchmark

help: ## List these targets
	@sed -n 's/^\([-a-z0-9]*\):.*## /\1\t/p' Makefile | expand -t 14

install: $(VENV)/.installed ## Put `truespan` in the virtual environment

up: $(VENV)/.installed ## Run a three-zone universe here; ARGS go to `truespan up`
	@exec $(BIN)/truespan up $(ARGS)

test: $(VENV)/.installed-dev ## Run the tests; ARGS go to pytest
	$(BIN)/python -m pytest $(ARGS)

lint: $(VENV)/.installed-dev ## Check style, types and layering
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

scenarios: $(VENV)/.installed-dev ## Move, import and overload, and lose zones and servers, on real processes
	$(BIN)/python -m pytest tests/faults tests/scenarios $(ARGS)

differential: $(VENV)/.installed-dev ## Compare SQL with GoogleSQL's reference evaluator
	$(BIN)/python -m pytest tests/differential $(ARGS)

drivers: $(VENV)/.installed-dev ## Run programs in Python, Go, Java and Node; needs go, mvn and npm
	tests/drivers/build
	rm -rf tests/drivers/java/target
	mvn --batch-mode --quiet --file tests/drivers/java dependency:copy-dependencies
	$(BIN)/python -m tests.support.isolated $(BIN)/python -m pytest tests/drivers $(ARGS)

browser: $(VENV)/.installed-dev ## Test the console; needs chromium and chromedriver
	$(BIN)/python -m tests.support.isolated $(BIN)/python -m pytest tests/browser $(ARGS)

samples: $(VENV)/.installed-dev ## Run the samples of the README and the manual; needs go, npm, zsh and fish
	tests/drivers/build
	$(BIN)/python -m tests.support.isolated $(BIN)/python -m pytest tests/samples $(ARGS)

upstream: $(VENV)/.installed-dev ## Run the Python client's own system tests
	$(BIN)/python -m tests.upstream $(ARGS)

interop: $(VENV)/.installed-dev ## Test against chronyd and Prometheus; see tests/debian/fetch
	$(BIN)/python -m pytest tests/debian $(ARGS)

privileged: $(VENV)/.installed-dev ## As root: fill a real file system
	$(BIN)/python -m pytest tests/privileged $(ARGS)

chaos: $(VENV)/.installed-dev ## As root: real faults for MINUTES=1; needs go, ip and nft
	cd tests/chaos/porcupine && go build -o check
	CHAOS_MINUTES=$(MINUTES) $(BIN)/python -m tests.support.isolated \
		$(BIN)/python -m pytest tests/chaos --capture=no $(ARGS)

e2e: $(VENV)/.installed-dev ## Test the operator on a kind cluster
	PATH="$(abspath $(BIN)):$$PATH" tests/e2e/run $(ARGS)

e2e-full: ## The same, and the rarer jobs too
	E2E_FULL=1 $(MAKE) e2e

simulate: $(VENV)/.installed-dev ## Simulate SEEDS=100 universes, or replay SEED=N
	$(BIN)/python -m tests.simulation $(if $(SEED),--seed $(SEED),--seeds $(SEEDS))

fuzz: $(VENV)/.installed-dev ## Fuzz SQL and each decoder for a minute; ARGS name some
	$(INSTALL) --editable '.[fuzz]'
	$(BIN)/python -m tests.fuzz $(ARGS)

bench: $(VENV)/.installed-dev ## Measure beside etcd; needs go, etcd and ip; ARGS name parts
	$(INSTALL) --editable '.[bench]'
	cd benchmarks/load && go mod download
	cd benchmarks/speed/ycsb && go mod download
	$(BIN)/python -m tests.support.isolated $(BIN)/python -m benchmarks.speed $(ARGS)

benchmark: $(VENV)/.installed-dev ## Measure the manual's other figures
	$(BIN)/python -m benchmarks.failover
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.idle_groups
	$(BIN)/python -m benchmarks.move
	$(BIN)/python -m benchmarks.backup
	$(BIN)/python -m benchmarks.truetime
	$(BIN)/python -m benchmarks.scan
	$(BIN)/python -m benchmarks.schema
	$(BIN)/python -m benchmarks.queries
	$(BIN)/python -m benchmarks.large_commit
	$(BIN)/python -m benchmarks.overload
	$(BIN)/python -m benchmarks.import_export

$(BIN)/pip:
	$(if $(PYTHON),,$(error Truespan needs Python 3.11 or newer; set PYTHON to one))
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: requirements.txt pyproject.toml | $(BIN)/pip
	@echo "Installing Truespan into $(VENV); the first time takes about a minute"
	@$(INSTALL) --editable .
	@touch $@

$(VENV)/.installed-dev: requirements.txt pyproject.toml | $(BIN)/pip
	@echo "Installing Truespan and its test tools into $(VENV); the first time takes about a minute"
	@$(INSTALL) --editable '.[dev]'
	@touch $(VENV)/.installed $@
