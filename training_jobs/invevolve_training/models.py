"""Making, loading and exporting the model that is trained."""

import dataclasses
import json
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch
from peft import AutoPeftModelForCausalLM, LoraConfig
from tokenizers import Regex, Tokenizer, decoders, models, pre_tokenizers, trainers
from transformers import (
    AutoModelForCausalLM,
    AutoTokenizer,
    LlamaConfig,
    LlamaForCausalLM,
    PreTrainedTokenizerFast,
    set_seed,
)
from trl.chat_template_utils import qwen2_5_chat_template

from invevolve.errors import InputError
from invevolve.llm.conversation import BASH_TOOL
from invevolve_training.config import Config
from invevolve_training.writers import Messages

_PAD, _START, _END = "<|endoftext|>", "<|im_start|>", "<|im_end|>"
_HEAD_SIZE = 64
_OFTEN = 20


def create_small_model(conversations: Iterable[Messages], config: Config, out: Path) -> None:
    """Random weights, and a tokenizer learnt from `conversations`.

    Each line that the model is to write is one token, and so is each that it often reads. A policy
    then takes a few dozen tokens, and none can break off in the middle of a line.
    """
    core = Tokenizer(models.BPE())
    core.pre_tokenizer = pre_tokenizers.Sequence(
        [
            pre_tokenizers.Split(Regex("\n"), "merged_with_previous"),
            pre_tokenizers.ByteLevel(add_prefix_space=False, use_regex=False),
        ]
    )
    core.decoder = decoders.ByteLevel()
    plain = PreTrainedTokenizerFast(tokenizer_object=core, chat_template=qwen2_5_chat_template)
    tools: Any = [BASH_TOOL] if config.mode == "agent" else None
    texts = (str(plain.apply_chat_template(each, tools, tokenize=False)) for each in conversations)
    turns = [turn for text in texts for turn in text.replace(_START, _END).split(_END)]
    learner = trainers.BpeTrainer(
        vocab_size=config.model.vocabulary,
        special_tokens=[_PAD, _START, _END],
        initial_alphabet=pre_tokenizers.ByteLevel.alphabet(),
        min_frequency=2,
        show_progress=False,
    )
    # Figures never come again.
    core.train_from_iterator((part for turn in turns for part in re.split(r"\d+", turn)), learner)
    core = _with_whole_lines(core, turns)
    tokenizer = PreTrainedTokenizerFast(
        tokenizer_object=core, eos_token=_END, pad_token=_PAD, chat_template=qwen2_5_chat_template
    )
    set_seed(config.seed)
    shape: dict[str, Any] = {
        "vocab_size": len(tokenizer),
        "hidden_size": config.model.width,
        "intermediate_size": 2 * config.model.width,
        "num_hidden_layers": config.model.layers,
        "num_attention_heads": config.model.width // _HEAD_SIZE,
        "max_position_embeddings": config.model.context_tokens,
        "tie_word_embeddings": True,
        "bos_token_id": None,
        "eos_token_id": tokenizer.eos_token_id,
        "pad_token_id": tokenizer.pad_token_id,
    }
    LlamaForCausalLM(LlamaConfig(**shape)).save_pretrained(out)
    tokenizer.save_pretrained(out)


def _with_whole_lines(core: Tokenizer, turns: list[str]) -> Tokenizer:
    counts = Counter[str]()
    for turn in turns:
        for line, _ in core.pre_tokenizer.pre_tokenize_str(turn):
            counts[line] += _OFTEN if turn.startswith("assistant") else 1
    saved = json.loads(core.to_str())
    vocabulary, saved["model"]["ignore_merges"] = saved["model"]["vocab"], True
    for line in sorted(line for line, count in counts.items() if count >= _OFTEN):
        vocabulary.setdefault(line, len(vocabulary))
    return Tokenizer.from_str(json.dumps(saved))


def load_tokenizer(model: str) -> Any:
    try:
        tokenizer = AutoTokenizer.from_pretrained(model, padding_side="left")
    except (OSError, ValueError) as error:
        raise InputError(f"model.name: cannot load {model!r}: {error}") from None
    if not tokenizer.chat_template:
        raise InputError(f"model.name: {model!r} has no chat template")
    return tokenizer


def count_tokens(tokenizer: Any, prompt: Messages) -> int:
    return len(tokenizer.apply_chat_template(prompt, add_generation_prompt=True)["input_ids"])


def for_template(messages: Messages) -> Messages:
    """Chat templates take a call's arguments as a mapping, where the API has JSON text."""
    messages = json.loads(json.dumps(messages))
    for message in messages:
        if "reasoning" in message:
            message["reasoning_content"] = message.pop("reasoning")
        for call in message.get("tool_calls", ()):
            call["function"]["arguments"] = json.loads(call["function"]["arguments"])
    return messages


def lora_for(config: Config) -> LoraConfig | None:
    if not (rank := config.model.lora_rank):
        return None
    return LoraConfig(task_type="CAUSAL_LM", r=rank, lora_alpha=rank, target_modules="all-linear")


def trainer_arguments(kind: type, section: str, config: Config, values: Mapping[str, Any]) -> Any:
    """A TRL configuration, with what is wrong with it blamed on its `section`."""
    if unknown := sorted(values.keys() - {field.name for field in dataclasses.fields(kind)}):
        raise InputError(f"{section}: TRL's {kind.__name__} has no {', '.join(unknown)}")
    common = {
        "seed": config.seed,
        "use_cpu": not config.gpus,
        "bf16": config.model.dtype == "bfloat16",
        "model_init_kwargs": {"dtype": config.model.dtype},
        "activation_checkpointing": False,
        "dataloader_pin_memory": bool(config.gpus),
        "report_to": "none",
        "disable_tqdm": True,
        "save_total_limit": 2,
    }
    try:
        return kind(**{**common, **values, "save_strategy": "steps"})
    except (ValueError, TypeError) as error:
        raise InputError(f"{section}: {error}") from None


def export_model(source: str, config: Config, out: Path) -> None:
    """Plain weights that vLLM serves as they are: no optimiser state, and any adapter merged."""
    dtype = getattr(torch, config.model.dtype)
    if (Path(source) / "adapter_config.json").exists():
        model = AutoPeftModelForCausalLM.from_pretrained(source, dtype=dtype).merge_and_unload()
    else:
        model = AutoModelForCausalLM.from_pretrained(source, dtype=dtype)
    model.config.use_cache = True
    model.save_pretrained(out)
    load_tokenizer(source).save_pretrained(out)
    # safetensors makes its files private, and the server may run as another user.
    for weights in out.glob("*.safetensors"):
        shutil.copymode(out / "config.json", weights)
