"""A release running on loopback, with a hosts file for the cluster's DNS."""

import copy
import itertools
import os
import selectors
import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit

from invevolve_services.client import Client, Credentials
from tests.deploy.manifests import SERVICES, container, options, port_number, secrets, selects
from tests.deploy.pods import Pod
from tests.services.fleet import eventually

_ADDRESSES = (
    f"127.{1 + os.getpid() // 256 % 254}.{os.getpid() % 256}.{n}" for n in itertools.count(1)
)
_HOSTS_BYTES = 4096


class Cluster:
    """Entering it installs the release with one replica of each service.

    The model, if the release has one, answers on 127.0.0.1 at `model_port`.
    """

    def __init__(self, release, folder, database_url, model_port=None):
        self.release, self.ready, self._pods, self._folder = release, [], [], folder
        self.secrets = secrets(release.namespace)
        self.secrets["invevolve-database"]["url"] = database_url
        self._model_url = options(release.pods()["generator"]).get("--llm-url")
        self._others = {urlsplit(database_url).port: "postgresql", model_port: "model"}
        self._model_port, self._names = model_port, folder / "etc"
        self._forward = None
        self._names.mkdir()
        # With no DNS, a name that the chart gets wrong cannot lead off this machine.
        (self._names / "nsswitch.conf").write_text("hosts: files\n")
        (self._names / "host.conf").write_text("multi on\n")
        (self._names / "hosts").touch()
        self._publish()

    def __enter__(self):
        try:
            # The migration is a pre-install hook, which only the scheduler has to wait for.
            migration, *others = map(self._start, ("migrate", *SERVICES[1:]))
            assert migration.exit_code() == 0, migration.log()
            for pod in (*others, self._start("scheduler")):
                self._admit(pod)
            self._forward = _PortForward(self.pod("scheduler"))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._forward:
            self._forward.close()
        for pod in self._pods:
            pod.kill()

    def pod(self, component):
        return next(pod for pod in self.ready if pod.component == component)

    def add_replica(self, component):
        return self._admit(self._start(component))

    def remove_replica(self, pod):
        """SIGTERM comes first, as it can before the pod's address is withdrawn."""
        pod.process.terminate()
        eventually(lambda: not pod.passes("readinessProbe"), "the pod to drain")
        self.ready.remove(pod)
        self._publish()

    def start_controller(self, kubeconfig):
        """With a kubeconfig in place of the service account's files."""
        template = copy.deepcopy(self.release.pods()["controller"])
        self.secrets["kubeconfig"] = {"file": kubeconfig.read_text()}
        file = {"name": "kubeconfig", "items": [{"key": "file", "path": "kubeconfig"}]}
        template["spec"]["volumes"][-1]["projected"]["sources"].append({"secret": file})
        container(template)["args"].append("--kubeconfig=/etc/invevolve/kubeconfig")
        return self._start("controller", template)

    def helm_test(self):
        pod = self._start("test")
        return pod.exit_code(), pod.log()

    def client(self, role="write"):
        authority = self._folder / "ca.crt"
        authority.write_text(self.secrets["invevolve-tls"]["ca.crt"])
        token, scheduler = self.secrets["invevolve-tokens"][role], self.pod("scheduler")
        tls = "--tls-cert" in options(scheduler.template)
        credentials = Credentials(str(authority) if tls else None, token=token)
        return Client(f"127.0.0.1:{self._forward.port}", credentials, patience=120)

    def connections(self):
        """Who has a connection open to whom now, and on which of the manifests' ports."""
        names = {pod.address: pod.component for pod in self._pods}
        found = set()
        for pod in self.ready:
            sockets = pod.sockets()
            listening = {end.laddr.port for end in sockets if end.status == "LISTEN"}
            for end in sockets:
                if end.raddr and end.laddr.port not in listening:
                    address, port = end.raddr.ip.removeprefix("::ffff:"), end.raddr.port
                    target = names.get(address) or self._others[port]
                    port = {"postgresql": 5432, "model": 8080}.get(target, port)
                    found.add((pod.component, target, port))
        return found

    def _start(self, component, template=None):
        address, template = next(_ADDRESSES), template or self.release.pods()[component]
        folder = self._folder / f"{component}-{address}"
        self._pods.append(Pod(template, address, folder, self._names, self.secrets, self._rewrite))
        return self._pods[-1]

    def _admit(self, pod):
        pod.wait_until_ready()
        self.ready.append(pod)
        self._publish()
        return pod

    def _rewrite(self, argument, address):
        if argument.startswith("--host="):
            return f"--host={address}"
        if argument.startswith("--llm-url="):
            url = urlsplit(self._model_url)
            return f"--llm-url=http://{url.hostname}:{self._model_port}{url.path}"
        return argument

    def _publish(self):
        lines = [
            f"{pod.address} {service['metadata']['name']}.{self.release.namespace}.svc"
            for service in self.release.of("Service")
            for pod in self.ready
            if selects({"matchLabels": service["spec"]["selector"]}, pod.labels)
        ]
        if self._model_url:
            lines.append(f"127.0.0.1 {urlsplit(self._model_url).hostname}")
        # Each pod has this very file mounted, so it is overwritten in place, in one write.
        with (self._names / "hosts").open("r+") as hosts:
            hosts.write("\n".join(lines).ljust(_HOSTS_BYTES, "\n"))


class _PortForward(socketserver.ThreadingTCPServer):
    """As `kubectl port-forward`, so that the client checks the certificate against 127.0.0.1."""

    daemon_threads = True

    def __init__(self, pod):
        super().__init__(("127.0.0.1", 0), None)
        self.port = self.server_address[1]
        self._target = pod.address, port_number(pod.template, "grpc")
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        with (
            suppress(OSError),
            socket.create_connection(self._target) as far,
            selectors.DefaultSelector() as selector,
        ):
            for end, other in ((near, far), (far, near)):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(end, selectors.EVENT_READ, other)
            while True:
                for key, _ in selector.select():
                    if not (data := key.fileobj.recv(1 << 16)):
                        return
                    key.data.sendall(data)
