"""An OpenAI-compatible server on loopback that answers from a script.

    with ScriptedServer([error(429), say(POLICY)]) as server:
        run("evolve", ..., "--llm-url", server.url, "--llm-model", MODEL)

Each chat request takes the next step, and the last step repeats. A step is a `Response`, or a
function from the request's body to one. `server.requests` holds the bodies received.
"""

import contextlib
import json
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MODEL = "scripted"
TOKENS_PER_REPLY = 150


@dataclass(frozen=True)
class Response:
    body: object = None
    status: int = 200
    headers: dict = field(default_factory=dict)


HANG = Response(status=-1)
HANG_UP = Response(status=-2)
SHUT_DOWN = Response(status=-3)
NO_CHOICES = Response({"choices": []})


def say(content, finish_reason="stop", completion_tokens=50, **message):
    choice = {"message": {"role": "assistant", "content": content, **message}}
    usage = {"prompt_tokens": TOKENS_PER_REPLY - 50, "completion_tokens": completion_tokens}
    return Response({"choices": [{**choice, "finish_reason": finish_reason}], "usage": usage})


def tool_call(arguments, name="bash", id="call_1"):
    return {"id": id, "type": "function", "function": {"name": name, "arguments": arguments}}


def bash(command):
    return say(None, "tool_calls", tool_calls=[tool_call(json.dumps({"command": command}))])


def submit(source):
    return bash(f"cat > final_submit.py <<'END'\n{source}END")


def error(status, message="scripted failure", **headers):
    headers = {name.replace("_", "-"): str(value) for name, value in headers.items()}
    return Response({"error": {"message": message}}, status, headers)


OVERFLOW = error(400, "This model's maximum context length is 2048 tokens. However, you asked more")


class ScriptedServer:
    """`listing` scripts GET /models in the same way; by default it names `MODEL`.

    `loaded` is the answer to Ollama's GET /api/ps.
    """

    def __init__(self, script, *, key="", listing=None, context=None, port=0, loaded=None):
        self._loaded = loaded
        self.requests = []
        self._script = list(script)
        self._listing = list(listing or [Response({"data": [_card(context)]})])
        self._key = key
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._http = ThreadingHTTPServer(("127.0.0.1", port), _Handler)
        self._http.scripted = self
        self.url = f"http://127.0.0.1:{self._http.server_port}/v1"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._http.shutdown()
        self._http.server_close()

    def answer(self, path, authorization, body):
        if self._key and authorization != f"Bearer {self._key}":
            return error(401, f"Incorrect API key provided: {authorization}")
        with self._lock:
            if path == "/v1/models":
                return _next(self._listing)
            if path == "/api/ps" and self._loaded:
                return self._loaded
            if path != "/v1/chat/completions":
                return Response({"detail": "Not Found"}, 404)
            if body["model"] != MODEL:
                return error(404, f"The model `{body['model']}` does not exist.")
            self.requests.append(body)
            if not _arguments_parse(body):
                return error(400, "Unterminated string in a tool call's arguments")
            step = _next(self._script)
        response = step(body) if callable(step) else step
        if response is HANG:
            self._stopped.wait(60)
        if response is SHUT_DOWN:
            self.__exit__()
        return response


def _card(context):
    return {"id": MODEL, "max_model_len": context}


def _next(steps):
    return steps.pop(0) if len(steps) > 1 else steps[0]


def _arguments_parse(body):
    """vLLM parses the arguments of every earlier call, and refuses the request if one is cut."""
    try:
        for message in body["messages"]:
            for call in message.get("tool_calls", ()):
                json.loads(call["function"]["arguments"])
    except ValueError:
        return False
    return True


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._respond(None)

    def do_POST(self):
        self._respond(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def _respond(self, body):
        response = self.server.scripted.answer(self.path, self.headers["Authorization"], body)
        if response.status < 0:
            return
        raw = response.body
        content = raw if isinstance(raw, bytes) else json.dumps(raw).encode()
        headers = {"Content-Type": "application/json", "Content-Length": str(len(content))}
        with contextlib.suppress(ConnectionError):
            self.send_response(response.status)
            for name, value in {**headers, **response.headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *_):
        pass
