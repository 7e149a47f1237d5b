"""Chronos-2, a pretrained model that forecasts each SKU from its own sales alone."""

import hashlib
import os
import threading
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import Means
from invevolve.errors import InputError, how_to_install
from invevolve.forecasters.signals import white_box_means

DESCRIPTION = "Chronos-2"
FOLDER_VARIABLE, CACHE_VARIABLE = "INVEVOLVE_PRETRAINED_MODEL", "INVEVOLVE_FORECAST_CACHE"
_HUB_NAME = "amazon/chronos-2"
_CONTEXT, _PATCH, _MOST_AHEAD = 512, 16, 64
# Given no sales at all, the model makes up about a thousand.
_LEAST_SEEN = 8
_lock = threading.Lock()


def check() -> None:
    _weights(None)


def walk_forward(cohort: Cohort) -> tuple[Means, str] | None:
    """Only for the periods that a gate holds out, since a forecast is dear."""
    folder, digest = _weights(None)
    means = white_box_means(cohort, 0)
    _fill(means, cohort, max(cohort.periods - cohort.calendar.memory, 0), folder, digest)
    return means, f"{digest} {'' if os.environ.get(FOLDER_VARIABLE) else folder.name}"


def resume(cohort: Cohort, state: str, first: int) -> Means:
    """The state is the weights' digest, and their revision if they came from the hub."""
    wanted, _, revision = state.partition(" ")
    folder, digest = _weights(revision or None)
    if digest != wanted:
        raise InputError(
            f"the policies were tuned on other weights than those in {folder}: name the right "
            f"folder in {FOLDER_VARIABLE}, or run an epoch"
        )
    means = white_box_means(cohort, first)
    _fill(means, cohort, first, folder, digest)
    return means


def _fill(means: Means, cohort: Cohort, start: int, folder: Path, digest: str) -> None:
    """Daily sales are forecast on Mondays. What the model leaves out keeps its value."""
    history, cycle = cohort.history, cohort.calendar.cycle
    launched = np.logical_or.accumulate(history.sales > 0, axis=1)
    # Not the demand that was put back, which every epoch estimates anew.
    sales = np.where(launched & ~history.cut_short, history.sales, np.nan).astype(np.float32)
    ahead = min(-(-(cohort.reach + cycle - 1) // _PATCH) * _PATCH, _MOST_AHEAD)
    monday = start - (start + history.start.weekday()) % cycle
    with _lock, _library("diskcache").Cache(_cache_folder()) as kept:
        for origin in range(monday, cohort.periods + 1, cycle):
            contexts = sales[:, max(origin - _CONTEXT, 0) : max(origin, 0)]
            rows = np.flatnonzero(np.isfinite(contexts).sum(axis=1) >= _LEAST_SEEN)
            prefix = f"{digest} {ahead} ".encode()
            keys = [hashlib.sha256(prefix + contexts[row].tobytes()).digest() for row in rows]
            with kept.transact():
                found = {key: kept.get(key) for key in keys}
            if new := {key: row for key, row in zip(keys, rows, strict=True) if not found[key]}:
                forecasts = _predicted(folder, contexts[list(new.values())], ahead)
                with kept.transact():
                    for key, forecast in zip(new, forecasts, strict=True):
                        found[key] = kept[key] = forecast.astype("<f4").tobytes()
            table = np.frombuffer(b"".join(found[key] for key in keys), "<f4").reshape(-1, ahead)
            for period in range(max(origin, start), min(origin + cycle, cohort.periods + 1)):
                known = table[:, period - origin :][:, : cohort.reach]
                means.by_period[rows, period - means.first, : known.shape[1]] = known


def _predicted(folder: Path, contexts: np.ndarray, ahead: int) -> Floats:
    """The mean of the model's quantiles, each standing for the probabilities nearest to its own."""
    model = _model(folder)
    quantiles = np.vstack([its.numpy() for its in model.predict(contexts[:, None], ahead)])
    levels = np.array(model.quantiles)
    weights = np.diff((levels[1:] + levels[:-1]) / 2, prepend=0, append=1)
    return np.einsum("q,sqa->sa", weights, quantiles.clip(0))


@cache
def _model(folder: Path) -> Any:
    """On a GPU if there is one. Where the hardware has bfloat16, it is three times as fast."""
    torch = _library("torch")
    _library("transformers").logging.disable_progress_bar()
    on_gpu = torch.cuda.is_available()
    halves = (
        torch.cuda.is_bf16_supported()
        if on_gpu
        else torch.cpu.get_capabilities().get("avx512_bf16")
    )
    return _library("chronos").Chronos2Pipeline.from_pretrained(
        folder, device_map="cuda" if on_gpu else "cpu", dtype="bfloat16" if halves else "float32"
    )


def _weights(revision: str | None) -> tuple[Path, str]:
    return _weights_at(os.environ.get(FOLDER_VARIABLE, ""), revision)


@cache
def _weights_at(named: str, revision: str | None) -> tuple[Path, str]:
    """Their folder and their digest."""
    hub = _library("huggingface_hub")
    try:
        folder = Path(named or hub.snapshot_download(_HUB_NAME, revision=revision))
        with (folder / "model.safetensors").open("rb") as file:
            return folder, hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            f"the weights of {DESCRIPTION} cannot be read from {named or _HUB_NAME}: name a folder "
            f"with them in {FOLDER_VARIABLE} ({str(error)[:200]})"
        ) from None


def _cache_folder() -> Path:
    """Forecasts tell of sales, so only their owner may read them."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "invevolve/forecasts")
    folder = Path(os.environ.get(CACHE_VARIABLE) or usual)
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"name a folder for forecasts in {CACHE_VARIABLE}: {error}") from None
    return folder


def _library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"the pretrained forecaster needs {name} ({error}): {how_to_install('pretrained')}"
        ) from None
