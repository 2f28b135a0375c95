PYTHON ?= python3
CORES ?= $(or $(RELMOR_CORES),all)
BIN := $(CURDIR)/.venv/bin
CONFIG_PATH := $(if $(filter /%,$(firstword $(CONFIG))),,$(CURDIR)/)$(CONFIG)
SNAKEMAKE := "$(BIN)/snakemake" --cores $(CORES) $(if $(CONFIG),--config "file=$(CONFIG_PATH)")

ifneq ($(wildcard ../shared/models),)
RELMOR_DATA ?= ../shared/models
endif
ifdef RELMOR_DATA
override RELMOR_DATA := $(shell cd "$(RELMOR_DATA)" 2>/dev/null && pwd || echo "$(RELMOR_DATA)")
export RELMOR_DATA
endif

.PHONY: study experiment core verify notebooks site archive report lab test bench install pins

study: .venv/study  ## regenerate every table and figure, and the pages that show them
	$(SNAKEMAKE) --quiet rules

experiment: .venv/study  ## run CONFIG=one.yaml in results/experiments, and leave the rest alone
	@"$(BIN)/python" -m relmor.workflow.experiment "$(CONFIG)" --cores $(CORES) --quiet rules

core: .venv/study  ## from nothing, in results/core: the paper's results and the search's
	rm -rf results/core
	"$(BIN)/snakemake" --cores $(CORES) --quiet rules --directory results/core \
		--config "file=$(CURDIR)/tests/release/config.yaml" for_loop=false

verify: .venv/study  ## recompute from nothing, and compare with the committed or packed tables
	rm -rf results/verify
	$(SNAKEMAKE) --quiet rules --directory results/verify
	"$(BIN)/python" -m relmor.workflow.verify results/verify/tables "$(CONFIG)"

notebooks: .venv/study  ## renew the outputs of the committed notebooks, from the study's cache
	$(if $(filter all,$(CORES)),,RELMOR_CORES=$(CORES)) "$(BIN)/python" -m relmor.workflow.renew

site: .venv/site  ## build the manual, the results and the notebooks as one site, in results/site
	"$(BIN)/python" docs/site/build.py

archive: .venv/study $(if $(CONFIG),experiment)  ## pack the code, pins and results, and any CONFIG's
	"$(BIN)/python" -m relmor.workflow.archive "$(CONFIG)"

report: study  ## collect the results in results/report.html
	$(SNAKEMAKE) --report results/report.html

lab: .venv/study  ## open the notebooks
	PATH="$(BIN):$$PATH" "$(BIN)/jupyter" lab notebooks

test: .venv/dev  ## lint, type-check and test
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	RELMOR_OFFLINE=1 "$(BIN)/pytest" -n auto --maxprocesses 4 --dist worksteal

bench: .venv/dev  ## time against the peers
	"$(BIN)/python" benchmarks/speed.py
	"$(BIN)/python" benchmarks/peers.py
	"$(BIN)/python" benchmarks/scaling.py
	"$(BIN)/python" benchmarks/controllers.py
	"$(BIN)/python" benchmarks/measured.py

install: .venv/dev  ## set up .venv, with the test and benchmark tools

pins: .venv/dev  ## pin the newest versions in constraints.txt
	"$(BIN)/python" -m pip install --quiet uv
	"$(BIN)/uv" pip compile --quiet pyproject.toml --all-extras --universal --python-version 3.11 \
		--upgrade --no-header --no-annotate --output-file constraints.txt

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("relmor needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/study: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[study]'
	touch $@

.venv/site: .venv/study
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[study,site]'
	touch $@

.venv/dev: .venv/study
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[study,site,cluster,dev]'
	touch .venv/site $@
