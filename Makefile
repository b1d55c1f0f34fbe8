PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
READY := .venv/.installed
EXAMPLES := least_squares logistic kinetics kepler colebrook bratu line_search

.PHONY: run install examples test lint test-slow test-slurm test-envs test-conda test-benchmarks format dag

run: $(READY)
	@$(BIN)/stepsmith run -- --cores $(CORES)

install: $(READY)

$(READY): requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q scripts/stepsmith
	touch $@

examples: $(READY)
	$(BIN)/stepsmith run $(EXAMPLES:%=studies/%.yaml) --out results -- --cores $(CORES)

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
