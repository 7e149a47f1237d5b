"""A training run's settings: a shipped configuration or a TOML file, with single values changed."""

import json
import tomllib
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from invevolve.errors import InputError
from invevolve.synthetic.shops import Shop

SHIPPED = ("paper", "lora", "cpu")
SCRATCH = "scratch"
_MAX_BYTES = 100_000


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ModelSettings(_Section):
    """`name` is a folder, a Hugging Face id, or "scratch" for a new one of `layers` and `width`."""

    name: str = Field(min_length=1)
    context_tokens: int = Field(ge=64)
    reply_tokens: int = Field(ge=1)
    dtype: Literal["float32", "bfloat16"] = "float32"
    lora_rank: int = Field(default=0, ge=0)
    layers: int = Field(default=3, ge=1, le=48)
    width: int = Field(default=128, ge=64, le=4096, multiple_of=64)
    vocabulary: int = Field(default=2000, ge=300, le=200_000)

    @model_validator(mode="after")
    def _leave_room_for_a_prompt(self) -> Self:
        if self.reply_tokens >= self.context_tokens:
            raise ValueError("reply_tokens must be below context_tokens")
        return self


class TeacherSettings(_Section):
    """Without a `url` the built-in proposer teaches. `rounds` is attempts per workspace.

    For an agent, the built-in teacher takes its policy through three fixed commands.
    """

    url: str = ""
    model: str = ""
    workspaces: int = Field(default=250, ge=1, le=250)
    rounds: int = Field(default=8, ge=1, le=1000)

    @model_validator(mode="after")
    def _name_both_or_neither(self) -> Self:
        if bool(self.url) != bool(self.model):
            raise ValueError("url and model go together")
        return self


class EvaluationSettings(_Section):
    """A policy is good if it wins on `good_threshold` of `good_workspaces` training workspaces."""

    validation_workspaces: int = Field(default=70, ge=1, le=70)
    test_workspaces: int = Field(default=150, ge=1, le=150)
    samples: int = Field(default=1, ge=1, le=64)
    workspaces_per_batch: int = Field(default=1, ge=1)
    good_threshold: float = Field(default=0.5, gt=0, lt=1)
    good_workspaces: int = Field(default=20, ge=1, le=250)
    good_policies: int = Field(default=20, ge=1)


class Config(_Section):
    """`warm_start` and `grpo` hold arguments of TRL's `SFTConfig` and `GRPOConfig`.

    Without `warm_start` that stage is left out.
    """

    format: Literal[1] = 1
    mode: Literal["single", "agent"] = "single"
    scoring: Literal["history", "unseen"] = "history"
    shops: tuple[Shop, ...] = Field(default=("textbook",), min_length=1)
    seed: int = Field(default=0, ge=0, lt=2**32)
    data_seed: int = Field(default=0, ge=0)
    gpus: int = Field(default=0, ge=0, le=64)
    training_workspaces: int = Field(default=250, ge=1)
    agent_calls: int = Field(default=60, ge=1, le=999)
    sandbox_seconds: float = Field(default=60, gt=0, le=86_400)
    allow_unisolated: bool = False
    model: ModelSettings
    teacher: TeacherSettings = TeacherSettings()
    evaluation: EvaluationSettings = EvaluationSettings()
    warm_start: dict[str, Any] = {}
    grpo: dict[str, Any]

    @property
    def temperature(self) -> float:
        return float(self.grpo.get("temperature", 1.0))


def load_config(source: str, changes: Sequence[str] = ()) -> Config:
    """`source` is a shipped name, a file or JSON text; a change is `section.key=value`.

    >>> load_config("cpu", ["grpo.max_steps=3"]).grpo["max_steps"]
    3
    """
    is_inline = source.lstrip().startswith("{")
    place = "the configuration" if is_inline else source
    try:
        text = source if is_inline else _text_of(source)
        values = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
    for change in changes:
        _apply(values, change)
    try:
        return Config.model_validate(values)
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())
        raise InputError(f"{place}: {'; '.join(faults)}") from None


def _text_of(source: str) -> str:
    if source in SHIPPED:
        return (files("invevolve_training") / "configs" / f"{source}.toml").read_text("utf-8")
    try:
        with Path(source).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{error.strerror}; give a file or one of {', '.join(SHIPPED)}") from None
    if len(content) > _MAX_BYTES:
        raise ValueError(f"a configuration may have at most {_MAX_BYTES:,} bytes")
    return content.decode("utf-8-sig")


def _apply(values: dict[str, Any], change: str) -> None:
    path, equals, text = change.partition("=")
    *sections, key = path.strip().split(".")
    if not equals or not key:
        raise InputError(f"--set takes KEY=VALUE, such as grpo.max_steps=20, not {change!r}")
    for section in sections:
        values = values.setdefault(section, {})
        if not isinstance(values, dict):
            raise InputError(f"--set {path}: {section} is not a section")
    try:
        values[key] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        values[key] = text
