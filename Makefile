PYTHON ?= python3
BIN := .venv/bin
# The tests mostly wait for processes, so they use more workers than a small machine has cores.
TEST_WORKERS ?= 3

.PHONY: help install demo test lint

help:
	@echo "make demo     run a local broker and the daemon on a made-up fleet (ARGS=--keep-running)"
	@echo "make test     run the tests (ARGS go to pytest)"
	@echo "make lint     run ruff and mypy"
	@echo "make install  only fill .venv"

install: .venv/installed
	@$(BIN)/python -m compileall -q mkcp_engine service
	@echo "Loading the solver. The first time, this compiles it, which can take a minute or two."
	@$(BIN)/python -c "import mkcp_engine; mkcp_engine.warm_up()"

demo: install
	@$(BIN)/mkcp demo $(ARGS)

test: install
	$(BIN)/pytest --numprocesses $(TEST_WORKERS) --dist worksteal $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "mkcp needs Python 3.11 or later: try make PYTHON=python3.11"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check \
		--requirement requirements.txt --editable '.[test,demo]'
	touch $@
