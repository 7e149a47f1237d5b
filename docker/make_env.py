"""Prints new secrets for compose.yaml, as an env file."""

import hashlib
import secrets

names = ("INVEVOLVE_TOKEN", "INTERNAL_TOKEN", "POSTGRES_PASSWORD", "GRAFANA_PASSWORD")
values = {name: secrets.token_hex(24) for name in names}
values["INTERNAL_TOKEN_SHA256"] = hashlib.sha256(values["INTERNAL_TOKEN"].encode()).hexdigest()
print(*(f"{name}={value}" for name, value in values.items()), sep="\n")
