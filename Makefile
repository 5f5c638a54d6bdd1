PYTHON ?= python3
BIN := .venv/bin
# The tests mostly wait for processes, so they use more workers than a small machine has cores.
TEST_WORKERS ?= 3

PIP_INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

define WARM_UP
@$(BIN)/python -m compileall -q mkcp_engine service
@echo "Loading the solver. The first time, this compiles it, which can take a minute or two."
@$(BIN)/python -c "import mkcp_engine; mkcp_engine.warm_up()"
endef

.PHONY: help install demo test lint

help:
	@echo "make demo     run a local broker and the daemon on a made-up fleet (ARGS=--keep-running)"
	@echo "make test     run the tests (ARGS go to pytest)"
	@echo "make lint     run ruff and mypy"
	@echo "make install  only fill .venv, for all of these"

install: .venv/installed
	$(WARM_UP)

demo: .venv/installed-demo
	$(WARM_UP)
	@$(BIN)/mkcp demo $(ARGS)

test: install
	$(BIN)/pytest --numprocesses $(TEST_WORKERS) --dist worksteal $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# As a constraint, requirements.txt pins what the demo needs and adds nothing to it.
.venv/installed-demo: pyproject.toml requirements.txt | $(BIN)/pip
	$(PIP_INSTALL) --constraint requirements.txt --editable '.[demo]'
	touch $@

.venv/installed: pyproject.toml requirements.txt | $(BIN)/pip
	$(PIP_INSTALL) --requirement requirements.txt --editable '.[test,demo]'
	touch $@ .venv/installed-demo

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "mkcp needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv
