"""Write the Python stubs for invevolve.v1, or with --check fail if they are stale."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

PROTOS = Path(__file__).resolve().parent
STUBS = PROTOS.parent / "services" / "invevolve_services" / "v1"


def generate() -> dict[str, str]:
    sources = sorted(str(path.relative_to(PROTOS)) for path in PROTOS.rglob("*.proto"))
    tools = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as out:
        options = [f"--{kind}_out={out}" for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
        options += [f"--{kind}_opt=quiet" for kind in ("mypy", "mypy_grpc")]
        options += [f"--plugin={tools}/protoc-gen-{name}" for name in ("mypy", "mypy_grpc")]
        command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *options, *sources]
        subprocess.run(command, cwd=PROTOS, check=True)
        return {path.name: _relocated(path.read_text()) for path in Path(out).rglob("*_pb2*")}


def _relocated(text: str) -> str:
    """On the wire it is invevolve.v1, but in Python `invevolve` is the core, without gRPC."""
    return re.sub(r"invevolve\.v1(?= import|\.\w+_pb2)", "invevolve_services.v1", text)


def main() -> None:
    wanted = generate()
    found = {path.name: path.read_text() for path in STUBS.glob("*_pb2*")}
    stale = sorted(name for name in {*wanted, *found} if wanted.get(name) != found.get(name))
    if stale and "--check" in sys.argv:
        sys.exit(f"stale stubs, run `make protos`: {', '.join(stale)}")
    for name in stale:
        if name in wanted:
            (STUBS / name).write_text(wanted[name])
        else:
            (STUBS / name).unlink()


if __name__ == "__main__":
    main()
