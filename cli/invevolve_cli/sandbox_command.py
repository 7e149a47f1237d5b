"""`invevolve sandbox`: show how model-written code would be isolated on this machine."""

import argparse
import json
from dataclasses import asdict

from invevolve_cli.options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("sandbox", help="show which isolation layers work here")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve_sandbox.isolation import LAYERS, detect_isolation
    from invevolve_sandbox.limits import Limits

    isolation = detect_isolation()
    if args.json:
        summary = {
            "isolated": isolation.sufficient,
            "active": isolation.active,
            "missing": dict(isolation.missing),
            "limits": asdict(Limits()),
        }
        print(json.dumps(summary, indent=2))
        return
    for layer, purpose in LAYERS.items():
        state = "missing" if layer in isolation.missing else "active"
        print(f"{layer:<15} {state:<8} {isolation.missing.get(layer, purpose)}")
    if isolation.sufficient:
        print("\nModel-written code runs isolated.")
    else:
        print("\nModel-written code is refused: it needs seccomp, and Landlock or bubblewrap.")
