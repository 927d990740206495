PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test lint

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/obscalc demo

test: setup
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

# The checkout is the package, whatever its folder is called, so mypy gets a link with the package's name.
lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	scratch=$$(mktemp -d) && trap 'rm -r "$$scratch"' EXIT && ln -s "$(CURDIR)" "$$scratch/obscalc" && cd "$$scratch" && \
	"$(CURDIR)/$(BIN)/mypy" --config-file obscalc/pyproject.toml --cache-dir "$(CURDIR)/.mypy_cache" \
		$(foreach part,cli dashboard demo engine ingest sql,-p obscalc.$(part))
	$(BIN)/lint-imports
