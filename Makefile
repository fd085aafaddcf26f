PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: example quick test lint docs

example: $(VENV)/.installed
	$(BIN)/pycoflow solve examples/pipeline.json --cores 2 --out out/example

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

quick: $(VENV)/.installed-dev
	PYCOFLOW_EXAMPLES=3 PYCOFLOW_DATA= $(BIN)/pytest --numprocesses auto --maxprocesses 4 \
		--dist worksteal -m "not slow"

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("pycoflow needs Python 3.11 or later: name one with make PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ $(VENV)/.installed
