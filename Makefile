PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
VM ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/pabtool/vm
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: help setup demo test test-installed test-lowest test-vm lint docs bench clean

help:
	@echo "make setup           build .venv"
	@echo "make demo            deploy, track and validate in the built-in lab"
	@echo "make test            run the tests; ARGS are passed to pytest"
	@echo "make test-installed  install the wheel elsewhere and run the main job there"
	@echo "make test-lowest     the same, with the lowest versions that pyproject.toml allows"
	@echo "make test-vm         deploy under a real systemd, in an emulated Debian (needs root)"
	@echo "make lint            ruff, mypy, import-linter and ansible-lint"
	@echo "make docs            write docs/reference/ from the code"
	@echo "make bench NAME=...  run one benchmark; without NAME, list them"

setup: $(READY)

$(READY): pyproject.toml constraints.txt
	@PYTHON="$(PYTHON)" sh scripts/make-venv.sh
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev,cluster]'
	@touch $@

demo: $(READY)
	@sh scripts/system-packages.sh lab
	@$(BIN)/pabtool demo $(ARGS)

test: $(READY)
	@sh scripts/system-packages.sh lab test
	@sh scripts/run-tests.sh $(ARGS)

test-installed: $(READY)
	@sh scripts/system-packages.sh lab git
	$(BIN)/python -m pytest -m installed -o testpaths=tests/test_installed.py $(ARGS)

test-lowest: $(READY)
	$(BIN)/python -m pytest -m lowest -o testpaths=tests/test_installed.py $(ARGS)

test-vm: $(READY)
	@sh scripts/system-packages.sh vm git
	@sh scripts/vm-root.sh "$(VM)"
	PABTOOL_VM="$(abspath $(VM))" $(BIN)/python -m pytest -m vm -o testpaths=tests/vm $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/ansible-lint --offline playbooks inventory

docs: $(READY)
	$(BIN)/python -m tests.manual.reference

bench: $(READY)
ifdef NAME
	@sh scripts/system-packages.sh lab bench
	$(BIN)/python -m tests.benchmarks.$(NAME) $(ARGS)
else
	@grep -l __main__ tests/benchmarks/*.py | sed 's|.*/||; s|\.py$$||'
endif

clean:
	rm -rf .venv build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis
