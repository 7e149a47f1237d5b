.PHONY: benchmark-forecasting benchmark-large benchmark-shops
.PHONY: benchmark-gate benchmark-quantiles benchmark-inventorybench
.PHONY: benchmark-savings benchmark-calibration benchmark-speed benchmark-openevolve check-install

MODULE := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m

benchmark-savings: $(INSTALLED)
	$(MODULE) benchmarks.savings

benchmark-calibration: $(INSTALLED)
	$(MODULE) benchmarks.calibration $(OPTIONS)

benchmark-shops: $(INSTALLED) out/sales.csv
	$(MODULE) benchmarks.shops.perishables
	$(MODULE) benchmarks.shops.closed_loop out/sales.csv
	$(MODULE) benchmarks.shops.timing

benchmark-speed: $(INSTALLED) out/sales.csv
	$(MODULE) benchmarks.speed.tuning
	$(MODULE) benchmarks.speed.generated_code
	$(MODULE) benchmarks.speed.scaling $(OPTIONS)

benchmark-large: $(INSTALLED) .venv-peers/installed
	$(MODULE) benchmarks.speed.large --peer-python .venv-peers/bin/python

benchmark-openevolve: $(INSTALLED) .venv-openevolve/installed
	$(MODULE) benchmarks.speed.against_openevolve .venv-openevolve/bin/python

.venv-openevolve/installed:
	$(PYTHON) -m venv .venv-openevolve
	.venv-openevolve/bin/pip install --quiet --constraint constraints.txt openevolve==0.4.1 optuna
	touch $@

# Installs the last commit outside the checkout, as a wheel and from git, and runs an epoch on each.
check-install: $(INSTALLED) out/sales.csv
	set -e; work=$$(mktemp -d); trap 'rm -rf "$$work"' EXIT; \
	git clone --quiet . "$$work/source"; \
	$(BIN)/python -m build --wheel --outdir "$$work" "$$work/source" > /dev/null; \
	$(PYTHON) -m venv "$$work/venv"; \
	for origin in "$$work"/*.whl "git+file://$$work/source"; do \
		"$$work/venv/bin/pip" uninstall --quiet --yes invevolve 2> /dev/null; \
		"$$work/venv/bin/pip" install --quiet "$$origin"; \
		(cd "$$work" && venv/bin/invevolve evolve "$(CURDIR)/out/sales.csv" $(COSTS) --rounds 2 --out out | tail -n 5); \
	done

# DATA is a folder with the files that docs/benchmarks.md lists.
benchmark-forecasting: $(INSTALLED) .venv-peers/installed
	$(MODULE) benchmarks.forecasting "$(DATA)" --peer-python .venv-peers/bin/python $(OPTIONS)

benchmark-gate: $(INSTALLED)
	$(MODULE) benchmarks.forecasting "$(DATA)" --arms default,default-no-gate --sizes 8,24 $(OPTIONS)

benchmark-quantiles: $(INSTALLED)
	$(MODULE) benchmarks.forecasting.coverage "$(DATA)"

benchmark-inventorybench: $(INSTALLED)
	$(MODULE) benchmarks.inventorybench "$(DATA)/inventorybench/instances.csv" $(OPTIONS)

.venv-peers/installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet mlforecast==1.1.0 statsforecast==2.1.1 lightgbm==4.7.0 pyarrow
	touch $@
