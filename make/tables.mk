.PHONY: benchmark-loading

benchmark-loading: $(INSTALLED) ## Time the reading of ten million rows of sales
	$(BIN)/python -m benchmarks.loading
