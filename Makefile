# `make leaderboard` and `make test` each set up their own virtual environment.
PYTHON ?= python3
BASE := .venv/bin
BIN := .venv-dev/bin
# The tools are installed without bytecode. If none may be written, every process compiles torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: leaderboard test test-slow test-rounding lint site wheel-check weights suite-runs suite challenge-runs challenge prebuilt data results docs

leaderboard: $(BASE)/.ready
	$(BASE)/sync-gym bench $(ARGS)

test: $(BIN)/.ready
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-slow: $(BIN)/.ready
	$(BIN)/pytest -n 2 --dist worksteal -m slow $(ARGS)

# No test may rest on one processor's rounding.
test-rounding: $(BIN)/.ready
	ATEN_CPU_CAPABILITY=default $(BIN)/pytest -n 2 tests/baselines -k "recipe_learns or dynamics"

lint: $(BIN)/.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p sync_gym -p dp_oracle

site: $(BIN)/.ready
	$(BIN)/mkdocs build --strict

wheel-check:
	PYTHON=$(PYTHON) bash .ci/check-wheel

$(BASE)/.ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BASE)/pip install --quiet --editable .
	touch $@

$(BIN)/.ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-dev
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[train,cluster,grid,marl,record,speed,dev]"
	touch $@

# Every shipped constant and weight. Delete runs/ first, or finished runs are only exported again.
weights: $(BIN)/.ready suite-runs
	$(BIN)/sync-gym train constants --out agents/data/constants.json
	$(BIN)/sync-gym train constants --tracks locking pinned desync --out agents/data/constants.json
	$(BIN)/sync-gym train constants --tracks marginal desync --out agents/data/constants.json
	$(BIN)/sync-gym train constants --tracks swarm --out agents/data/constants.json
	$(BIN)/sync-gym train constants --tracks grid --out agents/data/constants.json
	$(BIN)/sync-gym train constants --tracks delays --out agents/data/constants.json
	$(BIN)/sync-gym train constants --tracks rhythm --out agents/data/constants.json
	$(BIN)/sync-gym train champion --out runs/champion.safetensors
	$(BIN)/sync-gym train learned --out runs/learned.safetensors
	$(BIN)/sync-gym train learned -N 10 --horizon 3 --delta 0.02 --tau 0.02 --batch 32 --tune-rate 1e-4 --tune-steps 500 --out runs/learned-paper.safetensors
	$(BIN)/sync-gym train learned -N 10 --horizon 3 --delta 0.02 --tau 0.02 --batch 32 --tune-rate 1e-4 --tune-steps 500 --order 1 --out runs/learned-h1.safetensors
	$(BIN)/sync-gym train learned -N 10 --horizon 3 --delta 0.02 --tau 0.02 --batch 32 --tune-rate 1e-4 --tune-steps 500 --order 2 --out runs/learned-h2.safetensors
	for seed in 1 2 3 4; do \
		$(BIN)/sync-gym train learned -N 10 --horizon 3 --delta 0.02 --tau 0.02 --batch 32 --tune-rate 1e-4 --tune-steps 500 --seed $$seed --out runs/claims/learned-paper-$$seed.safetensors || exit; \
		$(BIN)/sync-gym train learned --seed $$seed --out runs/claims/learned-$$seed.safetensors || exit; \
	done
	$(BIN)/sync-gym train ppo --out runs/ppo-paper.safetensors
	$(BIN)/sync-gym train ppo --track spread --steps 6000000 --out runs/ppo-spread.safetensors
	$(BIN)/sync-gym train ppo --track marginal --steps 6000000 --gamma 0.98 --log-std -2 --out runs/ppo-marginal.safetensors
	$(BIN)/sync-gym train ppo --track subcritical --steps 6000000 --out runs/ppo-subcritical.safetensors
	$(BIN)/sync-gym train ppo --track noisy --steps 6000000 --out runs/ppo-noisy.safetensors
	$(BIN)/sync-gym train ppo --track network --steps 6000000 --out runs/ppo-network.safetensors
	$(BIN)/sync-gym train ppo --track locking --steps 4000000 --gamma 0.99 --out runs/ppo-locking.safetensors
	$(BIN)/sync-gym train ppo --track pinned --steps 2000000 --gamma 0.98 --log-std -2 --out runs/ppo-pinned.safetensors
	$(BIN)/sync-gym train ppo --track desync --steps 3000000 --shaping 10 --gamma 0.99 --out runs/ppo-desync.safetensors
	$(BIN)/sync-gym train ppo --track desync --sees signal --steps 5000000 --shaping 10 --gamma 0.99 --log-std -0.7 --out runs/ppo-signal.safetensors
	$(BIN)/sync-gym train local --out runs/local.safetensors
	$(BIN)/sync-gym train lead --out runs/lead.safetensors
	$(BIN)/sync-gym train lead --law diffused --draws 24 --evaluations 600 --oscillators 8000 --out runs/diffused.safetensors
	cp runs/lead.safetensors runs/diffused.safetensors agents/data/  # the generalist's plans start from them
	$(BIN)/sync-gym train generalist --steps 60000 --few-steps 0 --validations 5 --out runs/generalist-full.safetensors
	$(BIN)/sync-gym train generalist --start runs/generalist-full.safetensors --steps 0 --few-steps 30000 --few-plan-every 30 --validations 5 --out runs/generalist.safetensors
	rm runs/generalist-full.safetensors  # the same command writes it again from its checkpoint
	$(BIN)/sync-gym train law --family affine -N 3 -N 6 -N 100 --out runs/affine.safetensors
	$(BIN)/sync-gym train law --family steered -N 10 -N 30 -N 100 --out runs/steered.safetensors
	cp runs/*.safetensors runs/claims/*.safetensors agents/data/

TRACKS := paper spread marginal subcritical noisy network locking pinned desync swarm grid delays graphs

# Three runs of ppo-shared and one of the floor on each track. The best run's weights are shipped.
suite-runs: $(BIN)/.ready
	for track in $(TRACKS); do \
		for seed in 0 1 2; do \
			$(BIN)/sync-gym train ppo-shared --track $$track --seed $$seed --out runs/ppo-shared/$$track/$$seed.safetensors || exit; \
		done; \
		[ -e runs/mlp/$$track/0.zip ] || $(BIN)/python examples/train_suite.py $$track || exit; \
	done
	$(BIN)/python docs/tools/ship_ppo.py

# The floor's files hold pickle, so they are not published: it needs suite-runs first.
suite: $(BIN)/.ready
	$(BIN)/sync-gym suite --agent 'ppo-shared=results/suite/ppo-shared/{track}/*.safetensors' 'mlp=runs/mlp/{track}/*.zip' greedy --out results/suite/suite.json results/suite/suite.csv $(ARGS)

TASKS := marginal locking grid pinned rhythm transfer
STOCK := $(TASKS:%=PPO/%) SAC/grid SAC/pinned SAC/rhythm RecurrentPPO/rhythm
CHALLENGE := results/challenge

# Three runs of each learner. Stable-Baselines3's files hold pickle, so only their curves are published.
challenge-runs: $(BIN)/.ready
	for seed in 0 1 2; do \
		for task in $(TASKS); do \
			$(BIN)/sync-gym train ppo-basis --task $$task --seed $$seed --out runs/ppo-basis/$$task/$$seed.safetensors --early runs/ppo-basis-early/$$task/$$seed.safetensors || exit; \
		done; \
		for run in $(STOCK); do \
			$(BIN)/python examples/train_challenge.py $${run#*/} --learner $${run%/*} --seed $$seed --no-score || exit; \
		done; \
	done
	cd runs && cp --parents ppo-basis*/*/?.safetensors ppo-basis/*/?.csv sb3-*/*/?.csv ../$(CHALLENGE)

challenge: $(BIN)/.ready
	$(BIN)/python docs/tools/challenge_entries.py

# After any change to sync_gym/core or sync_gym/_lanes.
prebuilt: $(BIN)/.ready
	$(BIN)/python docs/tools/prebuild.py

# The grid track's network.
data: $(BIN)/.ready
	$(BIN)/python docs/tools/ieee39.py

PAPER_AGENTS := none random harmonic geometric learned ppo ppo-shared affine steered champion generalist dp

# The published results. Finished rows are kept; pass ARGS=--fresh to score them again.
results: $(BIN)/.ready
	$(BIN)/sync-gym bench --agent expert --out results/paper.json $(ARGS)
	$(BIN)/sync-gym bench --agent geometric steered champion dp expert -N 5 --out results/paper.json $(ARGS)
	for track in spread marginal subcritical network locking pinned; do \
		$(BIN)/sync-gym bench --track $$track --agent expert --seeds frozen:500 --check-dt --packed --out results/$$track.json $(ARGS) || exit; \
	done
	$(BIN)/sync-gym bench --track noisy --agent expert --seeds frozen:500 --packed --out results/noisy.json $(ARGS)
	for track in desync swarm grid delays graphs; do \
		$(BIN)/sync-gym bench --track $$track --agent expert --seeds frozen:100 --packed --out results/$$track.json $(ARGS) || exit; \
	done
	$(BIN)/sync-gym bench --track rhythm --agent expert --seeds frozen:1000 --packed --out results/rhythm.json $(ARGS)
	$(BIN)/sync-gym bench --track network --limits -0.1 0.1 --agent local expert --seeds frozen:20 --out results/limited.json $(ARGS)
	$(BIN)/python docs/tools/expert_times.py
	$(BIN)/sync-gym bench --agent $(PAPER_AGENTS) --check-dt --out results/paper.json $(ARGS)
	$(BIN)/sync-gym bench --agent harmonic geometric steered champion -N 1000 --seeds frozen:1000 --expert-seeds 20 --check-dt --out results/paper.json $(ARGS)
	for track in spread marginal subcritical noisy network; do \
		$(BIN)/sync-gym bench --track $$track --agent learned affine steered champion --check-dt --out results/$$track.json $(ARGS) || exit; \
	done
	for track in spread marginal subcritical noisy network locking pinned desync; do \
		$(BIN)/sync-gym bench --track $$track --check-dt --packed --out results/$$track.json $(ARGS) || exit; \
	done
	for track in swarm grid delays graphs rhythm; do \
		$(BIN)/sync-gym bench --track $$track --seeds frozen:1000 --check-dt --packed --out results/$$track.json $(ARGS) || exit; \
	done

docs: $(BIN)/.ready
	$(BIN)/python docs/tools/tables.py
	$(BIN)/python docs/tools/tutorial_pictures.py
	$(BIN)/python docs/tools/track_pictures.py
	$(BIN)/sync-gym suite --load results/suite/suite.json --out docs/images/suite.png >/dev/null
	$(BIN)/python examples/plot_curves.py docs/images/curves_steps.png steps results/suite/ppo-shared results/suite/mlp
	$(BIN)/sync-gym suite --load $(CHALLENGE)/challenge.json --out docs/images/challenge.png $(CHALLENGE)/challenge.csv >/dev/null
	$(BIN)/python examples/plot_curves.py docs/images/challenge_curves.png steps --challenge $(addprefix $(CHALLENGE)/,ppo-basis sb3-ppo sb3-sac sb3-recurrentppo)
	$(BIN)/sync-gym bench --load $(patsubst %,results/%.json,$(TRACKS) rhythm) --suite results/suite/suite.json --challenge $(CHALLENGE)/challenge.json --manual . --html docs/leaderboard.html >/dev/null
