PYTHON ?= python3
BIN := .venv/bin
UV_VERSION := 0.13.15
LOCK := $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header --no-annotate

.PHONY: setup demo test lint lock

setup: .venv/.installed

.venv/.installed: requirements.lock requirements-dev.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Meetpass needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv==$(UV_VERSION)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --require-hashes \
		-r requirements.lock -r requirements-dev.lock
	$(BIN)/uv pip install --quiet --python $(BIN)/python --no-deps -e .
	$(BIN)/python -m compileall -q engine daemon
	@echo 'Compiling the search kernels; this takes about half a minute, once.'
	$(BIN)/python -c 'from meetpass_engine.search.solver import warm_up; warm_up()'
	touch $@

demo: setup
	$(BIN)/meetpass demo $(ARGS)

test: setup
	$(BIN)/pytest $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lock:
	$(LOCK) pyproject.toml -o requirements.lock
	$(LOCK) --group dev --constraint requirements.lock -o requirements-dev.lock
