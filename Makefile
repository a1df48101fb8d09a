# `make leaderboard` and `make test` each set up their own virtual environment.
PYTHON ?= python3
BASE := .venv/bin
BIN := .venv-dev/bin

.PHONY: leaderboard test test-rounding lint wheel-check weights results docs

leaderboard: $(BASE)/.ready
	$(BASE)/sync-gym bench $(ARGS)

test: $(BIN)/.ready
	$(BIN)/pytest -n 2 $(ARGS)

# No test may rest on one processor's rounding.
test-rounding: $(BIN)/.ready
	ATEN_CPU_CAPABILITY=default $(BIN)/pytest -n 2 tests/baselines -k "recipe_learns or dynamics"

lint: $(BIN)/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p sync_gym -p dp_oracle

wheel-check: $(BIN)/.ready
	BIN=$(CURDIR)/$(BIN) PYTHON=$(PYTHON) bash .ci/check-wheel

$(BASE)/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BASE)/pip install --quiet --editable .
	touch $@

$(BIN)/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-dev
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[train,cluster,speed,dev]"
	touch $@

# Every shipped constant and weight. Delete runs/ first, or finished runs are only exported again.
weights: $(BIN)/.ready
	$(BIN)/sync-gym train constants --out agents/data/constants.json
	$(BIN)/sync-gym train champion --out runs/champion.safetensors
	$(BIN)/sync-gym train learned --out runs/learned.safetensors
	$(BIN)/sync-gym train learned --order 1 --out runs/learned-h1.safetensors
	$(BIN)/sync-gym train learned --order 2 --out runs/learned-h2.safetensors
	$(BIN)/sync-gym train ppo --out runs/ppo-paper.safetensors
	$(BIN)/sync-gym train ppo --track spread --steps 6000000 --out runs/ppo-spread.safetensors
	$(BIN)/sync-gym train ppo --track marginal --steps 6000000 --gamma 0.98 --log-std -2 --out runs/ppo-marginal.safetensors
	$(BIN)/sync-gym train ppo --track subcritical --steps 6000000 --out runs/ppo-subcritical.safetensors
	$(BIN)/sync-gym train ppo --track noisy --steps 6000000 --out runs/ppo-noisy.safetensors
	$(BIN)/sync-gym train ppo --track network --steps 6000000 --out runs/ppo-network.safetensors
	$(BIN)/sync-gym train law --family affine -N 3 -N 6 -N 100 --out runs/affine.safetensors
	$(BIN)/sync-gym train law --family steered -N 10 -N 30 -N 100 --out runs/steered.safetensors
	cp runs/*.safetensors agents/data/

TRACK_AGENTS := $(addprefix --agent ,none random harmonic geometric learned ppo affine steered champion)

# The published results. Finished rows are kept; pass ARGS=--fresh to score them again.
results: $(BIN)/.ready
	$(BIN)/sync-gym bench $(TRACK_AGENTS) --agent dp --check-dt --out results/paper.json $(ARGS)
	$(BIN)/sync-gym bench --agent expert --out results/paper.json $(ARGS)
	$(BIN)/sync-gym bench $(addprefix --agent ,geometric steered champion dp expert) -N 5 --out results/paper.json $(ARGS)
	$(BIN)/sync-gym bench $(addprefix --agent ,harmonic geometric steered champion) -N 1000 --seeds frozen:1000 --check-dt --out results/paper.json $(ARGS)
	for track in spread marginal subcritical noisy network; do \
		$(BIN)/sync-gym bench --track $$track $(TRACK_AGENTS) --out results/$$track.json $(ARGS) || exit; \
	done

docs: $(BIN)/.ready
	$(BIN)/python docs/tools/tables.py
	$(BIN)/sync-gym bench $(addprefix --load ,results/paper.json $(sort $(filter-out results/paper.json,$(wildcard results/*.json)))) --html docs/leaderboard.html
