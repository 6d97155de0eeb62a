PYTHON ?= python3
VENV ?= .venv
PREFIX ?= /opt/lineside
EXTRAS ?= [alsa]
# The rigs on which `make test-kernel` runs every railway system.
RIGS ?= kernel bench
# test_boards.py goes with the guide so that the virtual machines end at about the same time.
GUIDE := tests/integration/kernel/test_guide.py tests/integration/kernel/test_boards.py
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

# Many tests start Python afresh, and compiling is slow in the virtual machine.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo console screenshot provision test test-kernel kernel-suite kernel-scenario kernel-guide lint bench constraints clean
.PHONY: api-check mutate fuzz soak campaigns matrix docs test-labgrid test-real-time test-arm test-pi

demo: $(VENV)/.run
	@mkdir -p build
	$(BIN)/lineside sim fixed-post-band --report build/fixed-post-band.html

console: $(VENV)/.run
	$(BIN)/lineside console $(SCENARIO)

# Run it as root, on the board. docs/how-to/provision-a-board.md has an example.
provision:
	@test -n "$(BOARD)" -a -n "$(KEYS)" || { echo "usage: make provision BOARD=NAME KEYS=FOLDER [OPTIONS=...]" >&2; exit 2; }
	$(PYTHON) -m venv "$(PREFIX)"
	"$(PREFIX)/bin/pip" install --quiet --disable-pip-version-check -c constraints.txt ".$(EXTRAS)"
	"$(PREFIX)/bin/lineside" bundle provision "$(BOARD)" --keys "$(KEYS)" $(OPTIONS)

test: $(VENV)/.test
	$(BIN)/pytest -n auto --dist worksteal $(PYTEST_ARGS)

# Each part has a virtual machine to itself. Their clocks do not mind sharing the host's cores.
test-kernel: $(VENV)/.alsa
	@$(MAKE) --no-print-directory --jobs=3 --output-sync kernel-suite kernel-scenario kernel-guide $(RIGS:%=systems-on-%)

kernel-suite: $(VENV)/.alsa
	$(BIN)/pytest --lineside-rig kernel -p no:xdist tests/integration/contract tests/integration/kernel $(GUIDE:%=--ignore %) $(PYTEST_ARGS)

kernel-guide: $(VENV)/.alsa
	$(BIN)/pytest --lineside-rig kernel -p no:xdist $(GUIDE)

kernel-scenario: $(VENV)/.alsa
	$(BIN)/lineside sim one-post --rig kernel

systems-on-%: $(VENV)/.alsa
	$(BIN)/pytest --lineside-rig kernel -p no:xdist tests/integration/rigs -k on_$*

test-labgrid: $(VENV)/.labgrid
	PYTHONPATH=$(abspath $(VENV))/labgrid $(BIN)/pytest tests/integration/labgrid

test-real-time: $(VENV)/.test
	$(BIN)/pytest -n 2 tests/integration/real_time/test_modbus_boards.py $(PYTEST_ARGS)
	$(BIN)/pytest tests/integration/real_time/test_line_guide.py $(PYTEST_ARGS)

# Both need root, and the tools that docs/how-to/check-a-change.md lists.
test-arm: $(VENV)/.test
	$(BIN)/pytest -p no:xdist tests/integration/arm/test_kit_on_arm.py $(PYTEST_ARGS)

test-pi: $(VENV)/.test
	$(BIN)/pytest -p no:xdist -x -v -s tests/integration/pi/test_card.py $(PYTEST_ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compares the public API with the last release's, which must be in the clone's history.
api-check: $(VENV)/.lint
	.ci/api-check $(BIN)/python

bench: $(VENV)/.alsa
	@status=0; for script in simulator network receiver autopilot train_detection cbtc gsmr input_limits maintenance fleet console linux modbus rigs; do \
		PYTHONPATH=tests $(BIN)/python benchmarks/$$script.py || status=1; \
	done; exit $$status

mutate: $(VENV)/.mutate
	$(BIN)/python tests/integration/mutation/run.py $(PARTS)

fuzz: $(VENV)/.fuzz
	PYTHONPATH=tests $(BIN)/python tests/integration/fuzz/run.py $(FUZZ)

soak: $(VENV)/.run
	$(BIN)/python benchmarks/soak.py $(SYSTEMS)

campaigns: $(VENV)/.test
	PYTHONPATH=tests $(BIN)/python benchmarks/campaigns.py

matrix: $(VENV)/.test
	@PYTHONPATH=tests $(BIN)/python -m testkit.requirement_matrix

# Rewrites the tables that the manual takes from the code.
docs: $(VENV)/.run
	PYTHONPATH=docs $(BIN)/python -m generate

docs/reference/sensitivity.svg: benchmarks/receiver.py $(wildcard hal/lineside_hal/dsp/fsk/*.py) | $(VENV)/.run
	PYTHONPATH=tests $(BIN)/python benchmarks/receiver.py $@

# It needs chromium.
screenshot: $(VENV)/.test
	PYTHONPATH=tests $(BIN)/python docs/screenshot.py docs/console.png

# Pins the newest releases that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/python -m pip install --quiet -e ".[test,lint,alsa,console,cluster,labgrid,modbus,snmp,spi,mutate,fuzz]"
	build/constraints/bin/python -m pip freeze --exclude-editable > constraints.txt

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[console]"
	@touch $@

$(VENV)/.test: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[test,console,cluster,modbus,snmp]"
	@touch $@ $(VENV)/.run

$(VENV)/.lint: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[test,lint,console,cluster,modbus,snmp]"
	@touch $@ $(VENV)/.test $(VENV)/.run

# The kernel tests check our sound against alsa-lib. pyalsaaudio is compiled,
# so this needs gcc and libasound2-dev.
$(VENV)/.alsa: $(VENV)/.test
	$(INSTALL) -e ".[alsa]"
	@touch $@

# labgrid brings its own fork of pyserial, so it is kept apart from what the other tests use.
$(VENV)/.labgrid: $(VENV)/.test
	$(INSTALL) --upgrade --target $(VENV)/labgrid labgrid
	@touch $@

$(VENV)/.mutate $(VENV)/.fuzz: $(VENV)/.%: $(VENV)/.test
	$(INSTALL) -e ".[$*]"
	@touch $@
