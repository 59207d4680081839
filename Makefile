PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test slow-test lint docs bench paper constraints

demo: .venv/has-core
	$(BIN)/tailpipe run pipelines/ecb-g10.toml -o results/ecb-g10.zarr
	$(BIN)/tailpipe show results/ecb-g10.zarr
	$(BIN)/tailpipe report results/ecb-g10.zarr
	$(BIN)/tailpipe run pipelines/ecb-g10.toml --tail lower -o results/ecb-g10-falls.zarr
	$(BIN)/tailpipe tail results/ecb-g10-falls.zarr GBP AUD -o results/ecb-g10-tail.png
	$(BIN)/tailpipe network results/ecb-g10-falls.zarr
	$(BIN)/tailpipe forecast results/ecb-g10-falls.zarr GBP=-2% AUD=-2%
	$(BIN)/tailpipe risk results/ecb-g10-falls.zarr --weights EUR=0.4,GBP=0.3,AUD=0.3,JPY=-0.2

test: .venv/has-test
	$(BIN)/pytest -q -n 2 --dist worksteal $(PYTEST_FLAGS)

# A file's tests stay on one worker, since they share a queue or a browser.
slow-test: .venv/has-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m slow $(PYTEST_FLAGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	.ci/lint-js
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

docs: .venv/has-docs
	$(BIN)/python docs/variables.py
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

bench: .venv/has-bench
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/cell.py

paper: .venv/has-core
	$(BIN)/python pipelines/paper/draw.py $(if $(RATES),--rates "$(RATES)")

# Pins every package for every supported Python and system, with no download address.
constraints: $(BIN)/uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-annotate --no-header \
		--no-emit-package tailpipe-extremes pyproject.toml -o constraints.txt

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tailpipe needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(INSTALL) uv

.venv/has-core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	touch $@
