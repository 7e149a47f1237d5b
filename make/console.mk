.PHONY: console check-api
HTTP_PORT ?= 8080
SCHEMATHESIS := .venv/schemathesis/bin/schemathesis

console: $(INSTALLED) out/sales.csv ## Run the services with a demo cohort, and print the console's address
	$(BIN)/python scripts/demo_console.py out/sales.csv --data-dir out/console --http-port $(HTTP_PORT)

check-api: $(INSTALLED) $(SCHEMATHESIS) ## Look for server errors in the HTTP API, with Schemathesis
	$(BIN)/python -m tests.http.fuzz $(SCHEMATHESIS)

# In an environment of its own, since it pins libraries that the services use.
$(SCHEMATHESIS): | $(BIN)/python
	$(PYTHON) -m venv .venv/schemathesis
	.venv/schemathesis/bin/python -m pip install --quiet 'schemathesis>=4.32,<5'
