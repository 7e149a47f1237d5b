.PHONY: serve protos lint-protos release-protos benchmark-services soak

serve: $(INSTALLED) ## Run all four services on this machine
	$(BIN)/invevolve serve --data-dir out/services

protos: $(INSTALLED) ## Regenerate the Python stubs from protos/
	$(BIN)/python protos/generate.py

lint-protos: $(INSTALLED) ## Check the wire contract's style, its compatibility and its stubs
	$(BIN)/buf lint protos
	$(BIN)/buf format --diff --exit-code protos
	$(BIN)/buf breaking protos --against protos/released.binpb
	$(BIN)/python protos/generate.py --check

# The baseline is a file, so that the check needs neither a network nor git history.
release-protos: lint-protos ## Make today's contract the one that later changes must not break
	$(BIN)/buf build protos --exclude-source-info --output protos/released.binpb

benchmark-services: $(INSTALLED) ## Take 10,000 and 100,000 SKUs through an epoch on the services
	$(BIN)/python -m benchmarks.services_scale
	$(BIN)/python -m benchmarks.speed.one_order

soak: $(INSTALLED) ## Feed the services 120 days with mistakes and crashes, against a clean run
	$(BIN)/python -m benchmarks.services_soak
