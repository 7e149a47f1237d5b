"""Runs a rendered pod as a local process, confined much as a kubelet would confine it.

It has the manifest's user, a read-only root, its own volumes at their mount paths, and a filter
that denies namespaces. It listens on a loopback address of its own, on the manifest's ports.
"""

import math
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import grpc
import psutil
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub
from prometheus_client.parser import text_string_to_metric_families

from invevolve_sandbox.isolation import detect_isolation
from tests.deploy.manifests import COMPONENT, ROOT, container, port_number
from tests.deploy.tools import program, require
from tests.sandbox.test_unprivileged import AS_A_POD
from tests.services.fleet import PATIENCE, eventually

_SYSTEM = ("/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/ld.so.cache", "/etc/alternatives")
_SOURCES = ("cli", "core", "sandbox_runner", "services", "training_jobs")
_DIRECT = build_opener(ProxyHandler({}))
_EXECUTE = "import os, sys; os.execvp(sys.argv[1], sys.argv[1:])"


def environment(container, secrets):
    found = {"PATH": f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin"}
    for variable in container.get("env", ()):
        if "value" in variable:
            value = re.sub(r"\$\((\w+)\)", lambda name: found[name[1]], variable["value"])
        elif source := variable["valueFrom"].get("secretKeyRef"):
            value = secrets[source["name"]][source["key"]]
        else:
            source = variable["valueFrom"]["resourceFieldRef"]
            side, resource = source["resource"].split(".")
            assert (resource, source["divisor"]) == ("cpu", "1")
            cores = str(container["resources"][side]["cpu"]).replace("m", "e-3")
            value = str(math.ceil(float(cores)))
        found[variable["name"]] = value
    return found


class Pod:
    """`shared` holds the name-service files. `rewrite` moves each argument to loopback."""

    def __init__(self, template, address, folder, shared, secrets, rewrite):
        self.template, self.address, self.container = template, address, container(template)
        self.labels = template["metadata"]["labels"]
        self.component, self._log = self.labels[COMPONENT], folder / "log"
        folder.mkdir()
        arguments = [rewrite(argument, address) for argument in self.container["args"]]
        command = [
            *self._confinement(shared, self._mounts(folder, secrets)),
            *(sys.executable, "-c", AS_A_POD + _EXECUTE),
            *self.container["command"],
            *arguments,
        ]
        variables = environment(self.container, secrets)
        with self._log.open("w") as log:
            self._wrapper = subprocess.Popen(
                command, env=variables, stdout=log, stderr=log, stdin=subprocess.DEVNULL
            )

    @property
    def process(self):
        (child,) = psutil.Process(self._wrapper.pid).children()
        return child

    @property
    def is_running(self):
        return self._wrapper.poll() is None

    def log(self):
        return self._log.read_text()

    def sockets(self):
        """Those of every process in the pod, such as the one that runs an epoch."""
        found = []
        for process in psutil.Process(self._wrapper.pid).children(recursive=True):
            with suppress(psutil.Error):
                found += process.net_connections("tcp")
        return found

    def passes(self, probe):
        if page := self.container[probe].get("httpGet"):
            url = f"http://{self.address}:{page['port']}{page['path']}"
            with suppress(OSError), _DIRECT.open(url, timeout=60):
                return True
            return False
        wanted = self.container[probe]["grpc"]
        target, request = f"{self.address}:{wanted['port']}", wanted.get("service", "")
        direct = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        with grpc.insecure_channel(target, direct) as channel, suppress(grpc.RpcError):
            answer = HealthStub(channel).Check(HealthCheckRequest(service=request), timeout=60)
            return answer.status == HealthCheckResponse.SERVING
        return False

    def samples(self, name):
        url = f"http://{self.address}:{port_number(self.template, 'metrics')}/metrics"
        with _DIRECT.open(url, timeout=PATIENCE) as page:
            families = text_string_to_metric_families(page.read().decode())
        return [sample for family in families for sample in family.samples if sample.name == name]

    def metric(self, name, **labels):
        return sum(s.value for s in self.samples(name) if labels.items() <= s.labels.items())

    def wait_until_ready(self):
        def ready():
            assert self.is_running, self.log()
            return self.passes("startupProbe") and self.passes("readinessProbe")

        eventually(ready, f"the {self.component}'s probes")

    def exit_code(self):
        return self._wrapper.wait(PATIENCE)

    def kill(self):
        if self.is_running:
            with suppress(psutil.Error):
                for process in psutil.Process(self._wrapper.pid).children():
                    process.kill()
            self._wrapper.kill()
        self._wrapper.wait()

    def _mounts(self, folder, secrets):
        volumes = {volume["name"]: volume for volume in self.template["spec"]["volumes"]}
        mounts = []
        for mount in self.container["volumeMounts"]:
            volume, place = volumes[mount["name"]], folder / mount["name"]
            if "emptyDir" in volume:
                mounts += ["--perms", "1777", "--tmpfs", mount["mountPath"]]
                continue
            place.mkdir(0o755)
            for secret in (source["secret"] for source in volume["projected"]["sources"]):
                for item in secret["items"]:
                    file = place / item["path"]
                    file.write_text(secrets[secret["name"]][item["key"]])
                    file.chmod(volume["projected"]["defaultMode"])
                    if os.getuid() == 0:
                        os.chown(file, 0, self.template["spec"]["securityContext"]["fsGroup"])
            mounts += ["--ro-bind", place, mount["mountPath"]]
        return mounts

    def _confinement(self, shared, mounts):
        """The image is the system's folders, this Python and the project's packages."""
        command = [program("bwrap", "bubblewrap"), "--die-with-parent"]
        layers = set(detect_isolation().active)
        require({"landlock", "bubblewrap"} <= layers, "this needs Landlock and user namespaces")
        command += ["--dev", "/dev", "--bind", "/proc", "/proc", "--perms", "0755", "--dir", "/etc"]
        for path in _SYSTEM:
            command += ["--ro-bind-try", path, path]
        for file in shared.iterdir():
            command += ["--ro-bind", file, f"/etc/{file.name}"]
        command += mounts
        for path in (Path(sys.base_prefix), Path(sys.prefix), *(ROOT / name for name in _SOURCES)):
            for parent in reversed(path.parents[:-1]):
                command += ["--dir", parent]
            command += ["--ro-bind", path, path]
        if self.container["securityContext"]["readOnlyRootFilesystem"]:
            command += ["--remount-ro", "/"]
        command += ["--chdir", "/tmp"]
        if os.getuid() != 0:
            return command
        context = self.template["spec"]["securityContext"]
        command += [program("setpriv", "util-linux"), "--pdeathsig=keep", "--clear-groups"]
        command += [f"--reuid={context['runAsUser']}", f"--regid={context['runAsGroup']}"]
        return [*command, "--inh-caps=-all", "--bounding-set=-all"]
