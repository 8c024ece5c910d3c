# Each target sets up what it needs in .venv. Only Python 3.11+ and make must be present.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo quick test lint docs oldest clean

demo: $(VENV)/.runtime
	$(BIN)/mqrlr demo

# These need a server, a browser or a large package.
NOT_QUICK := flows test_manual.py test_notebooks.py feed/test_database.py \
	models/test_pretrained.py reports/test_export.py reports/test_pages.py reports/test_manual_in_a_browser.py
QUICK := -n 2 --dist loadfile -m 'not slow and not heavy' $(addprefix --ignore tests/,$(NOT_QUICK))

quick: $(VENV)/.quick
	$(BIN)/python -m pytest $(QUICK)

test: $(VENV)/.test
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --num-workers 2
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

oldest: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable '.[grids]'
	$(BIN)/uv pip install --quiet --python build/oldest --editable '.[quick]' playwright
	build/oldest/bin/python -m pytest $(QUICK)
	build/oldest/bin/python -m pytest tests/released $(patsubst %,tests/flows/test_%.py,cli prefect web) \
		-k 'released or help or mistake or fires or etag or token'

clean:
	rm -rf $(VENV) build dist site mqrlr-demo

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mqrlr needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.quick: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[quick]'
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[test]'
	@touch $@ $(VENV)/.docs $(VENV)/.quick $(VENV)/.runtime

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[docs]'
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(INSTALL) --constraint constraints.txt --editable '.[lint]'
	@touch $@
