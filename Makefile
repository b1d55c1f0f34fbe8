PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
READY := .venv/.installed
EXAMPLES := least_squares logistic kinetics kepler colebrook bratu line_search
# `make` sets the paper's search beside two others, on the paper's studies alone.
COMPARED := {studies: [paper_case_1, paper_case_2], search: {method: [guided_bo, latent_bo, random]}}
# SCIP's limits in `make paper`. They are chosen to fit about 10 minutes on two cores.
TREE_SECONDS ?= 10
MINLP_SECONDS ?= 120

.PHONY: run install examples paper schema figures test lint test-slow test-slurm test-envs test-conda test-benchmarks format dag

run: $(READY)
	@$(BIN)/stepsmith run -- --config 'override=$(COMPARED)' --cores $(CORES)

install: $(READY)

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q scripts/stepsmith
	touch $@

examples: $(READY)
	$(BIN)/stepsmith run $(EXAMPLES:%=studies/%.yaml) --out results -- --cores $(CORES)

paper: $(READY)
	@echo "The paper's settings, with shortened time limits: $(TREE_SECONDS) s a tree (the paper: none)," \
		"and $(MINLP_SECONDS) s for the MINLP (the paper: 3600 s)."
	@$(BIN)/stepsmith run --out results/published -- paper --configfile published.yaml \
		--config 'tuner={time_limit: $(TREE_SECONDS)}' 'minlp={time_limit: $(MINLP_SECONDS)}' \
		--cores $(CORES)
	@echo "The figures and claims.md are in results/published/_shared/paper."

schema: $(READY)
	PYTHONPATH=scripts $(BIN)/python -m stepsmith._workflow.study_schema study.schema.json

figures: $(READY)
	$(BIN)/python benchmarks/_tables.py

test: lint
	$(BIN)/pytest -q -rfEs -n 2 --dist loadgroup

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/snakefmt --check Snakefile rules
	$(BIN)/snakemake --lint

test-slow: $(READY)
	$(BIN)/pytest -q -rfEs -n 2 --dist loadgroup -m slow

test-slurm: $(READY)
	$(BIN)/pytest -q -m slurm

test-envs: $(READY)
	$(BIN)/pytest -q -m envs

test-conda: $(READY)
	$(BIN)/pytest -q -m conda

test-benchmarks: $(READY)
	$(BIN)/pip install -e '.[benchmarks]' --quiet -c requirements.lock
	$(BIN)/pytest -q -n 2 -m benchmarks

format: $(READY)
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile rules

dag: $(READY)
	$(BIN)/snakemake --rulegraph | dot -Tpng -Gdpi=70 -o docs/images/dag.png
