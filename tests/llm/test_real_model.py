"""SmolLM2 on a real vLLM, on real sales. `make real-model` builds what this needs and runs it."""

import contextlib
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import time
from collections import Counter
from pathlib import Path

import httpx
import pytest

from tests.llm import scripted_server
from tests.llm.commands import invevolve, summary_of
from tests.llm.sentences import draw

pytestmark = pytest.mark.real_model

ROOT = Path(__file__).parents[2]
VLLM = ROOT / ".venv-vllm"
OUT = ROOT / "out" / "real-model"
MODEL = "smollm2"
KEY = "made-up-key-for-loopback"
_OPTIONS = (
    *("--model", VLLM / MODEL, "--served-model-name", MODEL, "--host", "127.0.0.1"),
    *("--dtype", "bfloat16", "--max-model-len", "2048", "--enforce-eager"),
    *("--enable-auto-tool-choice", "--tool-call-parser", "hermes"),
    *("--chat-template", ROOT / "scripts" / "chatml_tools.jinja"),
)
VARIABLES = {
    "VLLM_API_KEY": KEY,
    "HF_HUB_OFFLINE": "1",
    "VLLM_NO_USAGE_STATS": "1",
    "VLLM_HOST_IP": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo",
    "VLLM_CPU_KVCACHE_SPACE": "1",
    "VLLM_CPU_OMP_THREADS_BIND": "nobind",
    # OpenMP's threads spin for each other, and crawl if the API server takes one's core.
    "OMP_NUM_THREADS": str(max(1, os.cpu_count() - 1)),
}


@pytest.fixture(scope="module")
def url():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    OUT.mkdir(parents=True, exist_ok=True)
    entry = "vllm.entrypoints.launchers.api_server.entry"
    with (OUT / "vllm.log").open("w") as log:
        server = subprocess.Popen(
            [VLLM / "bin" / "python", "-m", entry, *_OPTIONS, "--port", str(port)],
            env=os.environ | VARIABLES,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        deadline = time.monotonic() + 900
        while not _is_healthy(port):
            assert server.poll() is None and time.monotonic() < deadline, f"see {log.name}"
            time.sleep(1)
        yield f"http://127.0.0.1:{port}/v1"
    finally:
        server.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.wait(30)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def _is_healthy(port):
    try:
        return httpx.get(f"http://127.0.0.1:{port}/health", trust_env=False).is_success
    except httpx.TransportError:
        return False


@pytest.fixture(scope="module")
def evolve(url):
    sales = OUT / "sales.csv"
    summary_of(invevolve("data", "complete-journey", "--out", sales, "--json"))

    def evolve(name, *options, model=MODEL, key=KEY):
        shutil.rmtree(OUT / name, ignore_errors=True)
        return invevolve(
            *("evolve", sales, "--out", OUT / name, "--json"),
            *("--lead-time", 5, "--holding-cost", 1, "--lost-sale-cost", 10),
            *("--known-ahead", "is_in_mailer,is_on_display"),
            *("--llm-url", url, "--llm-model", model, *options),
            INVEVOLVE_LLM_API_KEY=key,
        )

    return evolve


def shown(title, done):
    summary = summary_of(done)
    (OUT / f"{title}.json").write_text(done.stdout)
    statuses = Counter(sku["status"] for sku in summary["skus"])
    print(f"\n{title}: {summary['candidates']}; SKUs {dict(statuses)}")
    saving = summary["certificates"][0]["shares"]
    print(f"{summary['tokens']} tokens; the best finalist's held-out saving: {saving}")
    assert "Sandbox: " in done.stderr and "NOT isolated" not in done.stderr
    return summary


def test_with_the_grammar_nine_in_ten_are_valid(evolve):
    done = evolve("grammar", "--llm-grammar", "--rounds", 40, "--llm-concurrency", 8)
    candidates = shown("grammar", done)["candidates"]
    assert candidates["proposed"] == 40 and candidates["valid"] >= 36


def test_random_sentences_of_the_grammar_for_comparison(evolve):
    generator = random.Random(0)

    def at_random(body):
        return scripted_server.say(draw(body["structured_outputs"]["grammar"], generator))

    with scripted_server.ScriptedServer([at_random]) as server:
        options = ("--llm-grammar", "--rounds", 40, "--llm-concurrency", 1, "--llm-url", server.url)
        done = evolve("random", *options, model=scripted_server.MODEL)
    assert shown("random", done)["candidates"]["valid"] == 40


def test_without_the_grammar_the_epoch_finishes(evolve):
    done = evolve("free", "--rounds", 16, "--llm-concurrency", 8, "--llm-max-tokens", 400)
    assert shown("free", done)["candidates"]["proposed"] == 16


def test_the_server_takes_the_agents_requests(evolve):
    options = ("--agent", "--rounds", 2, "--llm-concurrency", 2, "--agent-calls", 4)
    done = evolve("agent", *options, "--llm-max-tokens", 150)
    assert shown("agent", done)["candidates"]["proposed"] == 2
    saved = [json.loads(path.read_text()) for path in (OUT / "agent" / "trajectories").iterdir()]
    assert len(saved) == 2 and all(trajectory["calls"] for trajectory in saved)


@pytest.mark.parametrize(
    ("wrong", "cause"), [({"model": "other"}, f"but {MODEL}"), ({"key": "wrong-key"}, "HTTP 401")]
)
def test_a_wrong_setting_is_named(evolve, wrong, cause):
    done = evolve("wrong", **wrong)
    assert done.returncode == 2 and cause in done.stderr
