PYTHON ?= python3
TRIALS ?= 100
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
READY := .venv/ready
COMPILED := .venv/compiled

# The tests start many processes, and each would otherwise compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install torch figures beyond test mypy pytest bench accuracy docs reference

install: $(COMPILED)

# pip goes first, since the one that comes with Python can take twice as long over the rest.
$(READY): requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --constraint requirements.txt pip
	$(INSTALL) -r requirements.txt
	$(INSTALL) --no-deps --no-build-isolation -e .
	touch $@

# pip would compile on one core. The tests skip this step, and compile only what they import.
# PyTorch is left out, since some of its files are for a newer Python and would not compile.
$(COMPILED): $(READY)
	$(BIN)/python -m compileall -q -j 0 -x '[/\\]torch[/\\]' .venv/lib
	touch $@

# For p_unrolled and its tests. PyPI's build for Linux includes CUDA; pytorch.org has a small one for the CPU.
torch: $(READY)
	$(INSTALL) --constraint requirements.txt torch==2.13.0

figures: $(COMPILED)
	$(BIN)/hybridris paper --claims-only trials=$(TRIALS) $(ARGS)

beyond: $(COMPILED)
	$(BIN)/hybridris beyond trials=$(TRIALS) $(ARGS)

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory -j 2 mypy pytest

mypy: $(READY)
	$(BIN)/mypy

# Tests are handed out singly, so that both workers finish together.
pytest: $(READY)
	$(BIN)/pytest -q -n 2 --maxschedchunk 1

bench: $(COMPILED)
	$(BIN)/python -m scripts.benchmark $(ARGS)

accuracy: $(COMPILED)
	$(BIN)/python -m scripts.accuracy $(ARGS)

# The site goes to site/. A broken link or a formula that cannot be typeset is an error.
docs: $(READY)
	$(INSTALL) --constraint requirements.txt -r requirements-docs.txt
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Made beside the old reference, which stays whole until the new one is complete.
reference: $(COMPILED)
	$(BIN)/hybridris paper --claims-only out=results/next-reference
	$(BIN)/hybridris beyond out=results/next-reference/beyond
	$(BIN)/python -m scripts.shrink_reference results/next-reference
	echo 'The reference run. Only `make reference` rewrites this folder.' > results/next-reference/REFERENCE
	rm -rf results/reference
	mv results/next-reference results/reference
	$(BIN)/hybridris run 'methods=[mine,si_vbl,gridless]' method.mine.estimator=ls trials=10 out=results/readme
	cp results/readme/ula_snr.png docs/images/mine.png
	$(BIN)/hybridris estimate examples/street.mat --plot docs/images/street.png
	$(BIN)/hybridris estimate examples/bed/rssi.csv --power dBm --patterns examples/bed/patterns.csv --states 1,-1 \
		--carrier 5.5GHz --shape 16x16 --spacing 22mm --plot docs/images/bed.png
