"""The output folder of `evolve`.

Each run gets a new folder under `epochs/`, and `deployment.json` is switched to it last. A run
that is cut short therefore leaves the earlier deployment as it was.
"""

import json
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from invevolve.cohort.history import SalesHistory
from invevolve.deployment.export import Records, export
from invevolve.deployment.result import EpochResult
from invevolve.deployment.storage import dump_result, load_result
from invevolve.errors import InputError
from invevolve.files import file_stems, replace_file, writing_to

FORMAT = 1
POINTER = "deployment.json"
REPORT = "report.html"
MAPPING = "mapping.toml"


@dataclass(frozen=True)
class Saved:
    """Where each SKU's deployed policy, and its best uncertified candidate, were written."""

    epoch: Path
    policies: Mapping[str, Path]
    uncertified: Mapping[str, Path]


def prepare(folder: Path) -> None:
    """Fail now, and not after the search, if the folder cannot be written."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def load(folder: Path) -> dict[str, EpochResult]:
    """Each cohort's latest result; nothing if the folder holds no deployment."""
    pointer = folder / POINTER
    if not pointer.exists():
        return {}
    try:
        index = json.loads(pointer.read_bytes())
        if (found := index["format"]) == FORMAT:
            paths = {name: folder / file for name, file in index["cohorts"].items()}
            texts = {name: path.read_bytes() for name, path in paths.items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{pointer} cannot be read: {error}") from None
    if found != FORMAT:
        raise InputError(f"{pointer} has format {found}, and this version reads {FORMAT}: upgrade")
    return {name: load_result(text, str(paths[name])) for name, text in texts.items()}


def kept_mapping(folder: Path | None) -> str:
    """How the tables of its last epoch were read, with any changes made since."""
    try:
        return (folder / MAPPING).read_text("utf-8-sig") if folder else ""
    except (FileNotFoundError, NotADirectoryError):
        return ""
    except (OSError, UnicodeError) as error:
        raise InputError(f"the {MAPPING} of {folder} cannot be read: {error}") from None


def require(folder: Path) -> dict[str, EpochResult]:
    if results := load(folder):
        return results
    raise InputError(f"{folder} holds no policies: it must be the --out folder of invevolve evolve")


def save(
    folder: Path, results: Mapping[str, EpochResult], history: SalesHistory, report: str
) -> Saved:
    epochs = folder.resolve() / "epochs"
    draft = epochs / f".{uuid.uuid4().hex}.tmp"
    files = {name: f"result-{number}.json" for number, name in enumerate(results, 1)}
    with writing_to(folder):
        try:
            draft.mkdir(parents=True)
            written = _write_policies(draft, results, history)
            for name, result in results.items():
                replace_file(draft / files[name], dump_result(result))
            certificates = {n: [asdict(c) for c in r.certificates] for n, r in results.items()}
            listing = json.dumps({"format": FORMAT, "cohorts": certificates}, indent=1)
            replace_file(draft / "certificates.json", listing)
            replace_file(draft / REPORT, report)
            numbers = [int(path.name) for path in epochs.iterdir() if path.name.isdecimal()]
            final = draft.rename(epochs / f"{max(numbers, default=0) + 1:04d}")
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    cohorts = {name: f"epochs/{final.name}/{file}" for name, file in files.items()}
    replace_file(folder / POINTER, json.dumps({"format": FORMAT, "cohorts": cohorts}, indent=1))
    replace_file(folder / REPORT, report)
    replace_file(folder / MAPPING, history.mapping)
    return Saved(final, *({sku: final / path for sku, path in paths.items()} for paths in written))


def _write_policies(
    draft: Path, results: Mapping[str, EpochResult], history: SalesHistory
) -> list[dict[str, Path]]:
    epochs = [(result, Records(result, history)) for result in results.values()]
    skus = [(result, records, sku) for result, records in epochs for sku in result.skus]
    stems, written = file_stems(sku.sku for *_, sku in skus), []
    for part, field in (("policies", "deployed"), ("uncertified", "best_uncertified")):
        paths = {}
        for result, records, sku in skus:
            if fitted := getattr(sku, field):
                status = sku.status if field == "deployed" else "NOT certified and not deployed"
                paths[sku.sku] = Path(part, f"{stems[sku.sku]}.py")
                (draft / part).mkdir(exist_ok=True)
                text = export(result, sku, fitted, f"{status}; {sku.reason}", records)
                (draft / paths[sku.sku]).write_text(text, encoding="utf-8")
        written.append(paths)
    return written
