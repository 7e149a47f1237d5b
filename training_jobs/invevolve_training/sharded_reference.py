"""The frozen model that GRPO's KL term compares with, for a run under FSDP.

TRL's own is loaded whole by every process, and gathered whole onto each GPU to be used. This one is
read by the first process alone, and gathered a layer at a time.
"""

from typing import Any

import torch
from accelerate import init_empty_weights
from torch.distributed.checkpoint.state_dict import StateDictOptions, set_model_state_dict
from torch.distributed.device_mesh import init_device_mesh
from torch.distributed.fsdp import fully_shard
from transformers import AutoConfig, AutoModelForCausalLM
from trl.trainer.utils import add_fused_lm_head


def load_reference(path: str, dtype: str, temperature: float, device: torch.device) -> Any:
    with init_empty_weights(include_buffers=False):
        model = AutoModelForCausalLM.from_config(AutoConfig.from_pretrained(path), dtype=dtype)
    model.tie_weights()
    model.requires_grad_(False).eval()
    add_fused_lm_head(model, temperature=temperature)
    mesh = init_device_mesh(device.type, (torch.distributed.get_world_size(),))
    layers = [each for each in model.modules() if type(each).__name__ in model._no_split_modules]
    for module in (*layers, model):
        fully_shard(module, mesh=mesh, reshard_after_forward=True)
    computed = dict(model.named_buffers())  # no checkpoint holds the rotary frequencies
    model.to_empty(device=device)
    for name, buffer in model.named_buffers():
        buffer.copy_(computed[name])
    weights = {}
    if torch.distributed.get_rank() == 0:
        weights = AutoModelForCausalLM.from_pretrained(path, dtype=dtype).state_dict()
        # Other processes receive into tensors of their own types.
        types = {name: tensor.dtype for name, tensor in model.state_dict().items()}
        weights = {name: tensor.to(types[name]) for name, tensor in weights.items()}
    options = StateDictOptions(full_state_dict=True, broadcast_from_rank0=True)
    set_model_state_dict(model, weights, options=options)
    return model
