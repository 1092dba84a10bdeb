PYTHON ?= python3
CORES ?= all
STUDY ?= config/paper.yaml
BIN := .venv/bin

.PHONY: run test lint benchmark

run: .venv/installed
	$(BIN)/snakemake --cores $(CORES) --configfile "$(STUDY)"

test: .venv/installed
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 8 --dist loadscope

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py --plot docs/images/cost.png

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
