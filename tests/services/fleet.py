"""The services as real processes, started the way an operator starts them."""

import http.client
import json
import os
import signal
import subprocess
import sys
import time

from prometheus_client.parser import text_string_to_metric_families

from tests.services.postgres import free_port

PEERS = ("generator", "sandbox", "certifier")
# Only ever reached by a failing test, however loaded the machine is.
PATIENCE = 300


def eventually(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


class Process:
    """`invevolve serve` with these arguments. It keeps its ports and its log across restarts."""

    def __init__(self, folder, arguments, environment=None):
        self.port, self.metrics_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._log, self._environment = folder / f"{self.port}.log", environment or {}
        ports = ["--port", self.port, "--metrics-port", self.metrics_port]
        serve = [sys.executable, "-m", "invevolve_cli", "serve"]
        self._command, self._starts = [*serve, *map(str, [*arguments, *ports])], 0
        self.start()

    def start(self):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("INVEVOLVE_")}
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, stderr=log, env=inherited | self._environment, cwd=self._log.parent
            )
        self._starts += 1
        return self

    def ready(self):
        def listening():
            assert self.process.poll() is None, self._log.read_text()
            return self._log.read_text().count('"message": "listening"') == self._starts

        eventually(listening, "a service to listen")
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)

    def log(self):
        """Every whole line, each of which must be JSON."""
        return [json.loads(line) for line in self._log.read_text().split("\n")[:-1]]

    def samples(self):
        connection = http.client.HTTPConnection("127.0.0.1", self.metrics_port)
        connection.request("GET", "/metrics")
        families = text_string_to_metric_families(connection.getresponse().read().decode())
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        found = [s for s in self.samples() if s.name == name and labels.items() <= s.labels.items()]
        assert found, f"there is no {name} with {labels}"
        return sum(sample.value for sample in found)


class Fleet:
    """A generator, a sandbox and a certifier, and as many schedulers as are asked for."""

    def __init__(self, folder, options=None, environment=None):
        self._folder, self._environment, self.processes = folder, environment or {}, []
        self.generator, self.sandbox, self.certifier = (
            self.add(name, *(options or {}).get(name, ())) for name in PEERS
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()

    def add(self, *arguments, **environment):
        self.processes.append(Process(self._folder, arguments, self._environment | environment))
        return self.processes[-1]

    def add_scheduler(self, database_url, *options, **environment):
        addresses = [f"--{name}-address={getattr(self, name).address}" for name in PEERS]
        environment["INVEVOLVE_DATABASE_URL"] = database_url
        return self.add("scheduler", *addresses, *options, **environment)
