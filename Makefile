PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed-dev
export VERSION := $(shell sed -n 's/^version: &version //p' helm/invevolve/Chart.yaml)
PACKAGE := pyproject.toml helm/invevolve/Chart.yaml
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
COSTS := --lead-time 5 --holding-cost 1 --lost-sale-cost 10 --known-ahead is_in_mailer,is_on_display

.PHONY: demo backtest test lint constraints clean
.DEFAULT_GOAL := demo

demo: out/sales.csv
	$(BIN)/invevolve evolve out/sales.csv $(COSTS) --out out/demo

backtest: out/sales.csv
	$(BIN)/invevolve backtest out/sales.csv $(COSTS) --start 2017-05-06 --every 30 --out out/backtest

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist loadfile --quiet

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Training has its own environment, and its own pins.
constraints:
	uv pip compile pyproject.toml --extra data --extra boosted --extra services --extra controller --extra sources --extra experiments --extra dev --python-version 3.11 \
		--quiet --no-header --no-annotate --output-file constraints.txt

clean:
	rm -rf .venv out

out/sales.csv: .venv/installed
	$(BIN)/invevolve data complete-journey --out $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: $(PACKAGE) constraints.txt | $(BIN)/python
	$(PIP) --editable '.[data]'
	touch $@

$(INSTALLED): $(PACKAGE) constraints.txt | $(BIN)/python
	$(PIP) --editable '.[data,boosted,services,controller,sources,experiments,dev]'
	touch $@ .venv/installed

include $(wildcard make/*.mk)
