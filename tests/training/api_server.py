"""A Kubernetes API server on loopback that keeps objects by path and records every request."""

import json
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

TOKEN = "made-up-token"
_LISTS = ("jobs", "pods", "events", "resourcequotas")


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: dict
    content_type: str
    body: object


class ApiServer:
    """`refusals` maps a method and path to a status and message; the two hooks are controllers."""

    def __init__(self, folder):
        self.objects, self.refusals, self.requests = {}, {}, []
        self.on_patch = self.on_request = lambda _: None
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.api = self
        self.kubeconfig = folder / "kubeconfig"
        server = f"http://127.0.0.1:{self._http.server_port}"
        context = {"cluster": "test", "user": "test", "namespace": "ml"}
        config = {
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": {"server": server}}],
            "users": [{"name": "test", "user": {"token": TOKEN}}],
            "contexts": [{"name": "test", "context": context}],
        }
        self.kubeconfig.write_text(json.dumps(config))

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._http.shutdown()
        self._http.server_close()

    def sent(self, method):
        return [request for request in self.requests if request.method == method]

    def answer(self, request):
        self.requests.append(request)
        self.on_request(request)
        path, body = request.path, request.body
        if refusal := self.refusals.get((request.method, path)):
            return refusal
        if request.method == "POST":
            if (path := f"{path}/{body['metadata']['name']}") in self.objects:
                return 409, self._name_taken(path)
            self.objects[path] = {**body, "status": {}}
            self.objects[path]["metadata"] = {**body["metadata"], "uid": "uid-1"}
            return 201, self.objects[path]
        if path.endswith(_LISTS):
            items = [o for at, o in self.objects.items() if at.rpartition("/")[0] == path]
            return 200, {"items": [o for o in items if _selected(o, request.query)]}
        if path not in self.objects:
            return 404, f"{path.rpartition('/')[2]} not found"
        if request.method == "DELETE":
            self.objects[path]["metadata"]["deletionTimestamp"] = "2026-01-01T00:00:00Z"
            return 200, self.objects[path]
        if request.method == "PATCH":
            return self._patch(self.objects[path], request)
        return 200, self.objects[path]

    def _name_taken(self, path):
        """A Job deleted in the foreground outlasts its pods. Here they stop at one refusal."""
        taken = f'jobs.batch "{path.rpartition("/")[2]}" already exists'
        if "deletionTimestamp" not in self.objects[path]["metadata"]:
            return taken
        del self.objects[path]
        return f"object is being deleted: {taken}"

    def _patch(self, stored, request):
        metadata = stored["metadata"]
        if request.content_type != "application/merge-patch+json":
            return 415, "a custom resource takes a merge patch"
        if request.body["metadata"]["resourceVersion"] != metadata["resourceVersion"]:
            return 409, "the object has been modified"
        _merge(stored, request.body)
        metadata["resourceVersion"] += "1"
        if "spec" in request.body:
            metadata["generation"] += 1
            owner = {"manager": request.query.get("fieldManager"), "operation": "Update"}
            metadata["managedFields"].append(owner)
            self.on_patch(stored)
        return 200, stored


def _selected(stored, query):
    wanted = dict(pair.split("=") for pair in query.get("labelSelector", "").split(",") if pair)
    return wanted.items() <= stored["metadata"].get("labels", {}).items()


def _merge(stored, patch):
    for key, value in patch.items():
        if isinstance(value, dict):
            _merge(stored.setdefault(key, {}), value)
        else:
            stored[key] = value


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        url, raw = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0))
        query, body = dict(parse_qsl(url.query)), json.loads(raw or "null")
        request = Request(self.command, url.path, query, self.headers["Content-Type"], body)
        status, answer = 401, "Unauthorized"
        if self.headers["Authorization"] == f"Bearer {TOKEN}":
            status, answer = self.server.api.answer(request)
        if status >= 400:
            answer = {"kind": "Status", "status": "Failure", "message": answer, "code": status}
        content = answer if isinstance(answer, bytes) else json.dumps(answer).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PATCH = do_DELETE = respond

    def log_message(self, *_):
        pass
