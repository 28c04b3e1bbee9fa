PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs bench emulate

demo: .venv/has-package
	$(BIN)/polarlambda demo

test: .venv/has-test-tools
	$(BIN)/python -m pytest -n auto --maxprocesses 4

lint: .venv/has-lint-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python infra/check_layout.py

docs: .venv/has-docs-tools
	$(BIN)/python -m pytest -q tests/test_manual.py tests/test_docstrings.py tests/examples -k 'not stack'
	$(BIN)/mkdocs build
	@echo "Open build/site/index.html"

bench: .venv/has-test-tools
	$(BIN)/python benchmarks/run_all.py $(TRACES)

emulate: .venv/has-emulator-tools
	$(BIN)/python infra/emulator.py

.venv/has-pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("$(PYTHON) is Python %d.%d, but 3.11 or later is needed. Name one: make PYTHON=python3.13" % sys.version_info[:2])'
	$(PYTHON) -m venv .venv
	@touch $@

.venv/has-package: pyproject.toml | .venv/has-pip
	$(INSTALL) --editable .
	@touch $@

.venv/has-test-tools: pyproject.toml | .venv/has-pip
	$(INSTALL) --editable '.[test]'
	@touch $@ .venv/has-package

# mypy needs the optional packages too, for their types.
.venv/has-lint-tools: .ci/tools.txt .venv/has-test-tools
	$(INSTALL) --requirement .ci/tools.txt
	@touch $@

.venv/has-emulator-tools: .ci/tools.txt .venv/has-package
	$(INSTALL) --constraint .ci/tools.txt uv trustme
	@touch $@

.venv/has-docs-tools: .ci/docs.txt .venv/has-test-tools
	$(INSTALL) --requirement .ci/docs.txt
	@touch $@
