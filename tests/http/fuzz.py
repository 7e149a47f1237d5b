"""Run Schemathesis against a server of its own on loopback: `make check-api`.

No request can name an address for the server to call, and this server has no webhooks. It runs on
PostgreSQL, which refuses more than SQLite does.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.http.shop import TOKENS, Shop
from tests.services.postgres import Postgres

_CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_schema_conformance",
)


def main(schemathesis, *options):
    with (
        tempfile.TemporaryDirectory() as folder,
        Postgres() as postgres,
        Shop(Path(folder), INVEVOLVE_DATABASE_URL=postgres.new_database()) as shop,
    ):

        def passes(path_parameters, *filters):
            lines = [f'"path.{name}" = "{value}"' for name, value in path_parameters.items()]
            Path(folder, "schemathesis.toml").write_text("\n".join(["[parameters]", *lines]))
            command = [Path(schemathesis).absolute(), "run", f"{shop.url}api/v1/openapi.json"]
            command += ["--header", f"Authorization: Bearer {TOKENS['administer']}"]
            command += ["--checks", ",".join(_CHECKS), "--seed", "1"]
            command += ["--max-redirects", "0", "--request-timeout", "120", *filters, *options]
            return subprocess.run(command, cwd=folder).returncode == 0

        # Random names reach little but 404, so the first run keeps to a cohort, and keeps it whole.
        known = {"cohort": "tea", "epoch_id": shop.evolve("tea")["id"], "sku": "sku00001"}
        passed = passes(known, "--exclude-operation-id-regex", "Archive|Delete|Retract")
        shop.api.get("/cohorts/tea/skus/sku00001").raise_for_status()
        passed &= passes({})
        errors = [line for line in shop.process.log() if line["level"] == "error"]
    for line in errors[:5]:
        print(line["message"], line.get("traceback", ""), sep="\n")
    sys.exit(not passed or bool(errors))


if __name__ == "__main__":
    main(*sys.argv[1:])
