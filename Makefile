PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready
PAPER := outputs/paper

.PHONY: run test lint paper bench universal wideband wideband-fast model-card leaderboard

run: $(READY) ## Train the paper's CNN; ARGS="snr=10" changes settings
	$(BIN)/python train.py $(ARGS)

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# A sweep skips its finished points, so after an interruption this goes on where it stopped.
paper: $(READY)
	for figure in fig1 fig2_pilots fig2_antennas fig3; do \
		$(BIN)/python evaluate.py -m experiment=$${figure}_baselines launcher=joblib $(ARGS) || failed=1; \
		$(BIN)/python train.py -m experiment=$$figure launcher=joblib $(ARGS) || failed=1; \
	done; \
	for figure in fig1 fig2 fig3; do $(BIN)/cecnn report $(PAPER)/$$figure || failed=1; done; \
	test -z "$$failed"

bench: $(READY)
	$(BIN)/python -m benchmarks.speed

model-card: $(READY)
	$(BIN)/python -m benchmarks.model_card
	$(BIN)/python -m benchmarks.wideband_card
	$(BIN)/python -m benchmarks.gauntlet --split 2712
	$(BIN)/python -m benchmarks.gauntlet --split 2712 --native --model wideband-fast
	$(BIN)/python -m benchmarks.interference
	$(BIN)/python -m benchmarks.realtime --only accuracy interference leaderboard
	$(BIN)/python -m benchmarks.patterns
	$(BIN)/python -m benchmarks.pusch
	$(BIN)/python -m benchmarks.data
	$(BIN)/python -m benchmarks.inspection
	$(BIN)/python -m benchmarks.gauntlet.findings --split 2032
	$(BIN)/python -m benchmarks.recordings

# Goes on where it stopped. ARGS=--quick takes two minutes.
leaderboard: $(READY)
	$(BIN)/python -m benchmarks.leaderboard $(ARGS)

universal: $(READY)
	$(BIN)/python train.py experiment=universal_base $(ARGS)
	$(BIN)/python train.py experiment=universal $(ARGS)
	$(BIN)/python -c "from cecnn.storage.checkpoint import *; install_as('universal', 'outputs/universal')"

# After an interruption: make wideband ARGS=resume=outputs/wideband
wideband: $(READY)
	$(BIN)/python train.py experiment=wideband $(ARGS)
	$(BIN)/python -c "from cecnn.storage.checkpoint import *; install_as('wideband', 'outputs/wideband')"

wideband-fast: $(READY)
	$(BIN)/python train.py experiment=wideband_fast $(ARGS)
	$(BIN)/python -c "from cecnn.storage.checkpoint import *; install_as('wideband-fast', 'outputs/wideband-fast')"

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e ".[dev]"
	touch $@
