PYTHON ?= python3
LATEST_PYTHON ?= python3.13
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run ui test test-slow lowest latest .venv-latest slurm lint docs benchmark accuracy

run: .venv/.installed
	$(BIN)/python train.py $(ARGS)

ui: .venv/.installed
	$(BIN)/dyndemand ui $(ARGS)

test: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile -m slow $(ARGS)

lowest: .venv-lowest/.installed
	.venv-lowest/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

latest: .venv-latest
	.venv-latest/bin/python -m pytest -n 2 --dist loadfile $(ARGS)

slurm: .venv/.installed-dev
	tests/slurm/cluster.sh $(BIN)/python -m pytest tests/slurm $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/zensical build --clean --strict

benchmark: .venv-peers/.installed
	.venv-peers/bin/python benchmarks/peers/run.py $(ARGS)

accuracy: .venv/.installed-dev
	$(INSTALL) rdata lightgbm
	$(BIN)/python benchmarks/all_accuracy.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed. Name it: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable ".[dev]"
	@touch $@ .venv/.installed

# Each dependency at the lower end of its range. The tools of the tests stay current.
.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check uv
	.venv-lowest/bin/python tests/lowest.py > .venv-lowest/pins.txt
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest --compile-bytecode \
		-c .venv-lowest/pins.txt --editable ".[dev]"
	@touch $@

# The newest releases that the ranges allow. They change while no file does, so this always runs.
.venv-latest:
	@$(LATEST_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 13))' || { \
		echo "Python 3.13 or later is needed, and $(LATEST_PYTHON) is older or does not run." \
			"Name it: make latest LATEST_PYTHON=/path/to/python3.13" >&2; exit 1; }
	$(LATEST_PYTHON) -m venv .venv-latest
	.venv-latest/bin/pip install --quiet --disable-pip-version-check uv
	.venv-latest/bin/uv pip install --quiet --python .venv-latest --compile-bytecode \
		--upgrade --editable ".[dev]"
	@echo "These are held below their newest releases:"
	@.venv-latest/bin/uv pip list --quiet --python .venv-latest --outdated

# torch-choice, which BEMB imports, asks for versions that clash with ours and are not needed here.
.venv-peers/.installed: pyproject.toml constraints.txt benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet -c constraints.txt -r benchmarks/peers/requirements.txt --editable ".[stan]"
	.venv-peers/bin/pip install --quiet --no-deps torch-choice==1.0.7
	@touch $@
