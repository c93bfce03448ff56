PYTHON ?= python3
TRIALS ?= 100
BIN := .venv/bin
READY := .venv/ready

.PHONY: install figures test bench reference

install: $(READY)

$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@

figures: $(READY)
	$(BIN)/hybridris paper trials=$(TRIALS) $(ARGS)

# The tests start many processes, and each would otherwise compile the package anew.
test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 2

bench: $(READY)
	$(BIN)/python scripts/benchmark.py $(ARGS)

# Made beside the old reference, which stays whole until the new one is complete.
reference: $(READY)
	$(BIN)/hybridris paper out=results/next-reference
	find results/next-reference \( -name store.sqlite -o -name .lock \) -delete
	echo 'The reference run. Only `make reference` rewrites this folder.' > results/next-reference/REFERENCE
	rm -rf results/reference
	mv results/next-reference results/reference
