PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: train install test lint reproduce-tables reproduce-figures reproduce benchmark accuracy

# ARGS passes overrides on, as in: make train ARGS="data=boston loss=cvm"
train: install
	$(BIN)/genac train $(ARGS)

install: .venv/installed

# Several tests start genac anew, and each would compile it if Python is told to keep no bytecode.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q src
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reproduce-tables: install
	$(BIN)/genac reproduce $(ARGS)

reproduce-figures: install
	$(BIN)/genac reproduce experiment=figures $(ARGS)

reproduce: install
	$(BIN)/genac reproduce experiment=all $(ARGS)

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks speed

accuracy: .venv/installed-benchmark
	$(BIN)/python -m benchmarks accuracy

# TORCH=cpu takes PyTorch's own CPU build, and spares Linux 3 GB of CUDA libraries.
.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
ifdef TORCH
	$(BIN)/pip install --quiet --constraint constraints.txt torch \
		--index-url https://download.pytorch.org/whl/$(TORCH)
endif
	$(INSTALL) .
	touch $@

.venv/installed-%: .venv/installed
	$(INSTALL) '.[$*]'
	touch $@
