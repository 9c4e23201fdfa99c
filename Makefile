PYTHON ?= python3
VENV ?= .venv
RUN := $(VENV)/bin/python -m

# One shell word, whatever the value holds.
quote = '$(subst ','\'',$(1))'

.DEFAULT_GOAL := help
.PHONY: help reproduce report analyse check quick test oldest lab benchmark pins

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

reproduce: $(VENV)/run.installed  ## Regenerate notebooks, figures and report [PAPER=name] [PARAMS="seed=7"]
	@$(RUN) relia reproduce --out . $(if $(PAPER),--paper $(call quote,$(PAPER))) $(if $(PARAMS),--params $(call quote,$(PARAMS)))

report: $(VENV)/run.installed  ## Render the committed notebooks to report/index.html
	@$(RUN) relia report --out .

PROBLEM ?= data/problems/beam.toml
analyse: $(VENV)/run.installed  ## Analyse your own problem and write a report: PROBLEM=beam.toml [OUT=folder]
	@$(RUN) relia run $(call quote,$(PROBLEM)) --report $(if $(OUT),$(call quote,$(OUT)),"runs/$$(basename $(call quote,$(PROBLEM)) .toml)")

check: $(VENV)/test.installed  ## Rerun the notebooks under strict nbval [PAPER=name]
	$(RUN) relia.report.check $(PAPER)

quick: $(VENV)/test.installed  ## Run ruff, mypy and the unit tests; no notebook
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	OMP_NUM_THREADS=1 $(RUN) pytest -q -n 2 -m "not slow"

test: quick  ## Run make quick, the slow tests and make check
	OMP_NUM_THREADS=1 $(RUN) pytest -q -n 2 -m slow
	@$(MAKE) --no-print-directory check

oldest:  ## Run pytest and every notebook on the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv .venv-oldest
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml > .venv-oldest/lowest.txt
	.venv-oldest/bin/python -m pip install -q --disable-pip-version-check -c .venv-oldest/lowest.txt -e ".[test]"
	OMP_NUM_THREADS=1 .venv-oldest/bin/python -m pytest -q -n 2
	.venv-oldest/bin/python -m relia reproduce --out .venv-oldest/results

lab: $(VENV)/lab.installed  ## Open the notebooks in JupyterLab
	$(RUN) jupyterlab notebooks $(if $(filter 0,$(shell id -u)),--allow-root)

PEER_PYTHON ?= python3.12
benchmark: .venv-peers/installed  ## Measure relia beside its peers and write docs/benchmarks.md [PARTS=timed] [PEER_PYTHON=python3.12]
	OMP_NUM_THREADS=1 .venv-peers/bin/python -m benchmarks $(PARTS)

COMPILE := uv pip compile -q --universal --no-header --no-annotate --python-version 3.11 --fork-strategy fewest pyproject.toml
pins:  ## Rewrite requirements/*.txt from pyproject.toml (needs uv)
	$(COMPILE) -o requirements/run.txt
	$(COMPILE) --extra test -c requirements/run.txt -o requirements/test.txt
	$(COMPILE) --extra lab -c requirements/test.txt -o requirements/lab.txt

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "The pinned packages need Python 3.11 to 3.14; set PYTHON=...")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; false; }

$(VENV)/%.installed: requirements/%.txt pyproject.toml | $(VENV)/pyvenv.cfg
	@echo "Installing $< into $(VENV)"
	@$(RUN) pip install -q --disable-pip-version-check -r $<
	@$(RUN) pip install -q --disable-pip-version-check --no-deps -e .
	@touch $@

.venv-peers/installed: requirements/run.txt requirements/peers.txt
	@$(PEER_PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 12))' || { echo "Pystra 2 needs Python 3.12 or later; set PEER_PYTHON=..." >&2; false; }
	$(PEER_PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q --disable-pip-version-check $(addprefix -r ,$^)
	@touch $@
