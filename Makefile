PYTHON ?= python3
CORES ?= all
STUDY ?= config/paper.yaml
BIN := .venv/bin
# As requires-python in pyproject.toml. With these, nothing needs a compiler.
PYTHON_VERSIONS := 3.11 3.12 3.13

.PHONY: run test test-slow test-all lint docs notebooks benchmark lock

run: .venv/installed
	$(BIN)/snakemake --cores $(CORES) --configfile "$(STUDY)"

# Where Python may write no bytecode, each of the tests' many processes would compile the package.
PYTEST := $(BIN)/python -m compileall -q sim && \
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 8 --dist worksteal

test: .venv/installed
	$(PYTEST) -m "not slow"

test-slow: .venv/installed
	$(PYTEST) -m "slow or law"

test-all: .venv/installed
	$(PYTEST)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# To read it, with search: .venv/bin/mkdocs serve
docs: .venv/docs-installed
	$(BIN)/mkdocs build --strict

# The site shows the outputs that they are stored with. One reads the results of `make run`.
notebooks: .venv/installed
	$(BIN)/python docs/execute_notebooks.py

benchmark: .venv/installed
	$(BIN)/python benchmarks/speed.py --plot docs/images/cost.png
	$(BIN)/python benchmarks/overhead.py

# After a change of dependencies. Other versions stay, unless you add UPGRADE=--upgrade.
lock: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile pyproject.toml --extra dev --extra docs --universal --no-annotate --quiet \
		$(UPGRADE) --python-version $(firstword $(PYTHON_VERSIONS)) --custom-compile-command "make lock" \
		--output-file requirements.lock

$(BIN)/python:
	@version=$$($(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])') || exit 1; \
	case " $(PYTHON_VERSIONS) " in *" $$version "*) ;; *) \
		echo "fairstream needs one of Python $(PYTHON_VERSIONS), but $(PYTHON) is $$version." >&2; \
		echo "Name another, as in: make PYTHON=python$(lastword $(PYTHON_VERSIONS))" >&2; \
		exit 1;; \
	esac
	$(PYTHON) -m venv .venv || { rm -f $@; exit 1; }

.venv/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable ".[dev]"
	touch $@

.venv/docs-installed: .venv/installed
	$(BIN)/python -m pip install --quiet --constraint requirements.lock --editable ".[docs]"
	touch $@
