"""Run Schemathesis against a server of its own on loopback: `make check-api`.

No request can name an address for the server to call, and this server has no webhooks.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.http.shop import TOKENS, Shop

_CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"


def main(schemathesis, *options):
    with tempfile.TemporaryDirectory() as folder, Shop(Path(folder)) as shop:
        epoch = shop.evolve("tea", gate="none")
        known = f'[parameters]\n"path.cohort" = "tea"\n"path.epoch_id" = "{epoch["id"]}"\n'
        # Random names reach little but 404, so a second run keeps to a cohort that exists.
        runs = {"": (), known: ("--exclude-operation-id-regex", "Archive|Delete")}
        failed = False
        for config, filters in runs.items():
            Path(folder, "schemathesis.toml").write_text(config)
            command = [Path(schemathesis).absolute(), "run", f"{shop.url}api/v1/openapi.json"]
            command += ["--header", f"Authorization: Bearer {TOKENS['administer']}"]
            command += ["--checks", f"{_CHECKS},response_schema_conformance", "--seed", "1"]
            command += ["--max-redirects", "0", "--request-timeout", "120", *filters, *options]
            failed |= bool(subprocess.run(command, cwd=folder).returncode)
        errors = [line for line in shop.process.log() if line["level"] == "error"]
    for line in errors[:5]:
        print(line["message"], line.get("traceback", ""), sep="\n")
    sys.exit(failed or bool(errors))


if __name__ == "__main__":
    main(*sys.argv[1:])
