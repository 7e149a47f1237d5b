"""A real Prometheus, configured from a release's ServiceMonitors as the Operator would."""

import json
import re
import subprocess

import httpx
import yaml

from tests.deploy.manifests import COMPONENT, port_number, selects
from tests.deploy.tools import program
from tests.services.fleet import PATIENCE, eventually
from tests.services.postgres import free_port

_SCRAPE_EVERY = "1s"


class Prometheus:
    def __init__(self, release, folder):
        self._release, self._folder, self._port = release, folder / "prometheus", free_port()
        self._http = httpx.Client(
            base_url=f"http://127.0.0.1:{self._port}", trust_env=False, timeout=PATIENCE
        )
        self._folder.mkdir()

    def __enter__(self):
        jobs = [self._job(monitor) for monitor in self._release.of("ServiceMonitor")]
        config = {"global": {"scrape_interval": _SCRAPE_EVERY}, "scrape_configs": jobs}
        (self._folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        command = [
            program("prometheus", "prometheus"),
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{self._port}",
        ]
        with (self._folder / "log").open("w") as log:
            self._process = subprocess.Popen(command, cwd=self._folder, stderr=log)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._http.close()

    def discover(self, pods, model_address=None):
        """Scrape the endpoints of every Service that a monitor selects."""
        templates = self._release.pods()
        running = [(pod.template, pod.address) for pod in pods]
        running += [(templates["model"], None)] if model_address else []
        for monitor in self._release.of("ServiceMonitor"):
            (endpoint,) = monitor["spec"]["endpoints"]
            targets = [
                {
                    "targets": [f"{address}:{number}" if address else model_address],
                    "labels": self._labels(service, template, address),
                }
                for service in self._release.services()
                if selects(monitor["spec"]["selector"], service["metadata"]["labels"])
                for template, address in running
                if service["spec"]["selector"].items() <= template["metadata"]["labels"].items()
                for port in service["spec"]["ports"]
                if port["name"] == endpoint["port"]
                for number in [port_number(template, port["targetPort"])]
            ]
            draft = self._folder / "draft"
            draft.write_text(json.dumps(targets))
            draft.replace(self._folder / f"{monitor['metadata']['name']}.json")
        eventually(self._answers, "Prometheus to start")

    def wait_for_targets(self, count):
        eventually(lambda: self.values("sum(up)") == [count], f"{count} targets to be scraped")

    def values(self, query):
        answer = self._http.get("/api/v1/query", params={"query": query}).json()
        assert answer["status"] == "success", f"{query}: {answer}"
        return [float(series["value"][1]) for series in answer["data"]["result"]]

    def _answers(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        try:
            return self._http.get("/-/ready").is_success
        except httpx.TransportError:
            return False

    def _labels(self, service, template, address):
        name, labels = service["metadata"]["name"], template["metadata"]["labels"]
        pod = f"{labels[COMPONENT]}-{address}"
        return {"namespace": self._release.namespace, "service": name, "job": name, "pod": pod} | {
            f"__meta_kubernetes_pod_label_{re.sub(r'[^a-zA-Z0-9]', '_', key)}": value
            for key, value in labels.items()
        }

    def _job(self, monitor):
        (endpoint,), name = monitor["spec"]["endpoints"], monitor["metadata"]["name"]
        return {
            "job_name": name,
            "honor_labels": endpoint.get("honorLabels", False),
            "file_sd_configs": [{"files": [f"{name}.json"], "refresh_interval": "1s"}],
            "relabel_configs": [
                {re.sub("([A-Z])", r"_\1", key).lower(): value for key, value in rule.items()}
                for rule in endpoint["relabelings"]
            ],
        }
