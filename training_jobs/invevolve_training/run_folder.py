"""A run on disk. Whatever is there under its final name is complete, so a run can always resume."""

import fcntl
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from invevolve.errors import InputError
from invevolve.files import replace_file, writing_to
from invevolve_training.config import SCRATCH, Config, load_config

FORMAT = 1


@dataclass(frozen=True)
class RunFolder:
    root: Path

    @contextmanager
    def claimed(self, config: Config) -> Iterator[None]:
        """Hold the folder for a new run, or for the same run continued."""
        saved = self.root / "config.json"
        with writing_to(self.root):
            self.root.mkdir(parents=True, exist_ok=True)
            if not saved.exists() and any(p.name[0] != "." for p in self.root.iterdir()):
                raise InputError(f"{self.root} holds other files; give a new folder")
            lock = (self.root / ".lock").open("w")
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{self.root} is in use by another run") from None
            if not saved.exists():
                replace_file(saved, config.model_dump_json(indent=1))
            elif changed := [
                name for name, value in self.config() if getattr(config, name) != value
            ]:
                raise InputError(
                    f"{self.root} holds a run with other settings ({', '.join(changed)}); give a "
                    f"new folder, or resume with --config {saved}"
                )
            yield

    def config(self) -> Config:
        return load_config(str(self.root / "config.json"))

    def has(self, name: str) -> bool:
        return (self.root / name).exists()

    def read(self, name: str) -> dict[str, Any]:
        return read_record(self.root / name)

    def read_all(self, folder: str) -> list[dict[str, Any]]:
        return [read_record(path) for path in sorted((self.root / folder).glob("*.json"))]

    def write(self, name: str, record: Mapping[str, Any]) -> None:
        path = self.root / name
        with writing_to(path):
            path.parent.mkdir(exist_ok=True)
        replace_file(path, json.dumps({"format": FORMAT, **record}, indent=1))

    @contextmanager
    def new_model(self, name: str) -> Iterator[Path]:
        """A folder to save a model in, which gets its name once all of it is there."""
        draft = self.root / f".{name}.draft"
        shutil.rmtree(draft, ignore_errors=True)
        yield draft
        draft.rename(self.root / name)

    def initial_model(self, config: Config) -> str:
        return str(self.root / "initial") if config.model.name == SCRATCH else config.model.name

    def model_before_grpo(self, config: Config) -> str:
        return str(self.root / "warm") if config.warm_start else self.initial_model(config)

    def checkpoints(self, stage: str) -> dict[int, Path]:
        """By step, less any that a kill cut short: the trainer writes its state last."""
        complete = {}
        for state in (self.root / stage).glob("checkpoint-*/trainer_state.json"):
            try:
                complete[int(json.loads(state.read_bytes())["global_step"])] = state.parent
            except ValueError:
                continue
        return dict(sorted(complete.items()))

    def resume_point(self, stage: str) -> str | None:
        return next(map(str, reversed(self.checkpoints(stage).values())), None)


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{path}: not JSON") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise InputError(f"{path}: not a training record of format {FORMAT}")
    return record
