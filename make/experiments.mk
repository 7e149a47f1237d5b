# The paper's experiments. Each writes tables.md, costs.csv and figure.png under out/experiments/.
# EXPERIMENT_OPTIONS passes options on, such as --llm-url.
EXPERIMENT := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.experiments

.PHONY: experiments experiment-synthetic experiment-complete-journey experiment-stationary
.PHONY: test-networks benchmark-stock-outs

experiments: experiment-synthetic experiment-complete-journey experiment-stationary ## Run all three experiments

experiment-synthetic: $(INSTALLED)
	$(EXPERIMENT).synthetic $(EXPERIMENT_OPTIONS)

experiment-complete-journey: $(INSTALLED) .venv-training/installed
	$(EXPERIMENT).complete_journey --torch-python .venv-training/bin/python $(EXPERIMENT_OPTIONS)

experiment-stationary: $(INSTALLED)
	$(EXPERIMENT).stationary $(EXPERIMENT_OPTIONS)

test-networks: .venv-training/installed ## Test A3C and E2E, which need torch
	.venv-training/bin/pytest --quiet tests/experiments/test_networks.py

benchmark-stock-outs: $(INSTALLED) ## Measure the reconstruction of censored demand
	$(BIN)/python -m benchmarks.stockouts
