"""The model's pod against a real vLLM on the CPU. `make test-deploy-vllm` runs these."""

import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from tests.deploy.manifests import (
    Release,
    container,
    dashboard_queries,
    scaling_triggers,
    variant,
)
from tests.deploy.prometheus import Prometheus
from tests.llm.test_real_model import KEY, MODEL, VARIABLES, VLLM
from tests.services.fleet import eventually
from tests.services.postgres import free_port

pytestmark = pytest.mark.real_model

_PARSE = """
import json, sys
from vllm.entrypoints.launchers.cli_args import make_arg_parser, validate_parsed_serve_args
from vllm.model_executor.models.registry import ModelRegistry
from vllm.reasoning import ReasoningParserManager
from vllm.tool_parsers import ToolParserManager
from vllm.utils.argparse_utils import FlexibleArgumentParser

args = make_arg_parser(FlexibleArgumentParser()).parse_args(sys.argv[1:])
validate_parsed_serve_args(args)
print(json.dumps([
    args.model_tag,
    ToolParserManager.get_tool_parser(args.tool_call_parser).__name__,
    ReasoningParserManager.get_reasoning_parser(args.reasoning_parser).__name__,
    "Glm4MoeLiteForCausalLM" in ModelRegistry.get_supported_archs(),
]))
"""


def test_vllm_accepts_the_production_arguments_and_finds_glms_parsers():
    own = container(variant("production").pods()["model"])
    assert own["command"][:2] == ["vllm", "serve"]
    command = [VLLM / "bin" / "python", "-c", _PARSE, *own["command"][2:], *own["args"]]
    output = subprocess.check_output(command, env=os.environ | VARIABLES, text=True)
    folder, tools, reasoning, supported = json.loads(output.splitlines()[-1])
    assert folder == "/mnt/models" and supported
    assert tools.startswith("Glm47") and reasoning.startswith("Glm47")


@pytest.fixture
def small_model(tmp_path):
    """The chart's pod for a model that runs one request at a time, on loopback."""
    own = {"gpus": 0, "maxModelLength": 512, "maxSequences": 1, "targetWaiting": 1}
    own |= {"toolCallParser": "hermes", "reasoningParser": "", "drainSeconds": 600}
    own["extraArgs"] = ["--dtype=bfloat16", "--enforce-eager"]
    release, port = Release("production", model={"name": MODEL, "kserve": own}), free_port()
    pod = container(release.pods()["model"])
    moved = {"--host=0.0.0.0": "--host=127.0.0.1", "--port=8080": f"--port={port}"}
    assert moved.keys() <= set(pod["args"])
    # The CPU build has no working `vllm serve`; this is the module that it would run.
    command = [VLLM / "bin" / "python", "-m", "vllm.entrypoints.launchers.api_server.entry"]
    command += ["--model", VLLM / MODEL, *(moved.get(text, text) for text in pod["args"])]
    variables = {variable["name"]: variable["value"] for variable in pod["env"]}
    variables |= {**VARIABLES, "HOME": str(tmp_path), "PATH": os.environ["PATH"]}
    with (tmp_path / "vllm.log").open("w") as log:
        server = subprocess.Popen(command, env=variables, stdout=log, stderr=log, process_group=0)
    try:
        yield release, server, f"127.0.0.1:{port}", pod["startupProbe"]
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def test_its_queue_shows_in_the_autoscalers_query_and_stopping_drops_no_request(
    small_model, tmp_path
):
    release, server, address, probe = small_model
    http = httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=600)

    def is_ready():
        assert server.poll() is None, (tmp_path / "vllm.log").read_text()
        with suppress(httpx.TransportError):
            return http.get(probe["httpGet"]["path"]).is_success

    def complete(_):
        body = {"model": MODEL, "prompt": "Stock", "max_tokens": 60, "ignore_eos": True}
        answer = http.post("/v1/completions", json=body, headers={"Authorization": f"Bearer {KEY}"})
        return answer.json()["usage"]["completion_tokens"]

    with http, Prometheus(release, tmp_path) as prometheus, ThreadPoolExecutor(4) as callers:
        deadline = time.monotonic() + probe["failureThreshold"] * probe["periodSeconds"]
        while not is_ready():
            assert time.monotonic() < deadline, "vLLM failed its startup probe"
            time.sleep(1)
        prometheus.discover([], address)
        running, waiting = (q for name, q, _ in scaling_triggers(release) if name == "model")
        eventually(lambda: prometheus.values(waiting) == [0], "an empty queue")
        for title, query in dashboard_queries(release):
            scoped = query.replace("$namespace", "invevolve").replace("$release", "invevolve")
            assert "vllm:" not in query or prometheus.values(scoped), title
        tokens = callers.map(complete, range(4))
        eventually(lambda: prometheus.values(waiting)[0] >= 2, "requests to wait")
        assert prometheus.values(running) == [1]
        server.terminate()
        assert list(tokens) == [60] * 4
