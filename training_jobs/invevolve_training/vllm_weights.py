"""Which weights TRL sends to vLLM, and how often.

transformers holds a mixture's experts as one tensor, and the router's bias as a buffer. TRL sends
parameters as they are, but vLLM's loaders know only each expert's own name, and a sleeping vLLM
forgets the bias along with everything else.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from transformers.core_model_loading import revert_weight_conversion

Weights = Iterable[tuple[str, torch.Tensor]]


def send_as_checkpoint(generation: Any) -> None:
    """Mend TRL's `VLLMGeneration`, whose one source of weights this method is."""
    parameters = generation._iter_named_params
    generation._iter_named_params = lambda: _as_checkpoint(generation.model, parameters())


def _as_checkpoint(model: Any, parameters: Weights) -> Iterator[tuple[str, torch.Tensor]]:
    model = model.get_base_model() if hasattr(model, "peft_config") else model
    for name, tensor in parameters:
        if ".experts." in name:
            yield from revert_weight_conversion(model, {name: tensor}).items()
        else:
            yield name, tensor
    for name, buffer in model.named_buffers():
        if name.endswith(".e_score_correction_bias"):
            yield name.replace("_checkpoint_wrapped_module.", ""), buffer


@contextmanager
def awake(generation: Any) -> Iterator[None]:
    """Keep a colocated vLLM from sleeping until a whole batch of rollouts is done.

    TRL puts it to sleep after every reply, which discards its weights and its prefix cache. An
    agent would have all the weights gathered and sent again for each of its tool calls.
    """
    generation.sync_weights()
    generation.llm.wake_up(tags=["kv_cache"])
    generation.enable_sleep_mode = False
    try:
        yield
    finally:
        generation.llm.sleep(level=2)
        generation.enable_sleep_mode = generation._llm_weights_sleeping = True
