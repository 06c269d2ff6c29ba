# Every target does its own set-up: Debian packages where it may install them, and a virtual environment.

PYTHON ?= python3
BIN := .venv/bin
SMALL_LABS := tests/agent tests/service

.PHONY: demo test lint test-vm bench ipk image

demo: .venv/.runtime
	-@scripts/need-packages lab
	$(BIN)/fairmesh-lab demo $(ARGS)

# Agents in namespaces take silence for failure, so their tests do not share the machine with the others.
# Those of a few routers mostly wait, and run two at a time.
test: .venv/.dev
	-@scripts/need-packages lab test
	$(BIN)/pytest -q -n 2 -m "not lab and not vm" $(ARGS)
	$(BIN)/pytest -q -n 2 -m "lab and not vm" $(SMALL_LABS) $(ARGS)
	$(BIN)/pytest -q -m "lab and not vm" $(addprefix --ignore ,$(SMALL_LABS)) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports
	$(BIN)/mypy

test-vm: .venv/.dev
	@scripts/need-packages vm
	tests/deploy/fetch-root.sh vm
	$(BIN)/pytest -m vm tests/vm $(ARGS)

bench: .venv/.runtime
	@scripts/need-packages lab
	$(BIN)/fairmesh-lab bench $(ARGS)

ipk: .venv/.runtime
	$(BIN)/python deploy/openwrt/build_ipk.py

image: ipk
	@deploy/openwrt/build-image.sh dist "$(BUILDER)" "$(PROFILE)" $(PACKAGES)

$(BIN)/pip:
	@$(PYTHON) -c "import ensurepip" 2>/dev/null || scripts/need-packages python
	$(PYTHON) -m venv .venv

# An agent that has to compile itself starts four times slower, and a lab starts dozens.
.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e ".[lab]"
	$(BIN)/python -m compileall -q agent controller emulator
	@touch $@

.venv/.dev: .venv/.runtime
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	@touch $@
