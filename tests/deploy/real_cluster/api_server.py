"""A real kube-apiserver and etcd on loopback, with RBAC on. Nothing schedules or runs a pod."""

import base64
import json
import secrets
import subprocess

import yaml

from tests.deploy.manifests import ROOT
from tests.services.fleet import PATIENCE, eventually
from tests.services.postgres import free_port

PROGRAMS = ROOT / ".venv-kubernetes" / "bin"


class ApiServer:
    def __init__(self, folder):
        self._folder, self._port, self._processes = folder, free_port(), []
        self._token = secrets.token_hex(16)

    def __enter__(self):
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def kubectl(self, *arguments, documents=(), check=True, kubeconfig=None):
        own = [f"--kubeconfig={kubeconfig or self.kubeconfig}", f"--cache-dir={self._folder}/cache"]
        done = subprocess.run(
            [PROGRAMS / "kubectl", *own, *arguments],
            input=yaml.safe_dump_all(documents),
            capture_output=True,
            text=True,
            timeout=2 * PATIENCE,
        )
        assert not (check and done.returncode), done.stderr
        return done.stdout + done.stderr * bool(done.returncode)

    def apply(self, *documents, **options):
        return self.kubectl("apply", "--filename=-", documents=documents, **options)

    def get(self, *arguments):
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def kubeconfig_of(self, namespace, account):
        """With a real token of that service account."""
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token"
        (request := self._folder / "request").write_text(
            '{"apiVersion": "authentication.k8s.io/v1", "kind": "TokenRequest", "spec": {}}'
        )
        answer = json.loads(self.kubectl("create", f"--raw={path}", f"--filename={request}"))
        return self._write_kubeconfig(account, answer["status"]["token"])

    def finalize_namespaces(self):
        """Start the part of the controller manager that empties a namespace that is deleted."""
        own = f"--kubeconfig={self.kubeconfig}", "--leader-elect=false", "--secure-port=0"
        self._run(PROGRAMS / "kube-controller-manager", *own, "--controllers=namespace-controller")

    def _start(self):
        folder = self._folder
        etcd, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._run(
            PROGRAMS / "etcd",
            f"--listen-client-urls={etcd}",
            f"--advertise-client-urls={etcd}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )
        (folder / "tokens").write_text(f"{self._token},admin,1,system:masters\n")
        request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
        files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key", "-out", "certificate"]
        subprocess.run([*request, *files], cwd=folder, check=True, capture_output=True)
        self.kubeconfig = self._write_kubeconfig("admin", self._token)
        self._serve(etcd)

    def restart(self):
        self._server.kill()
        self._server.wait()
        self._serve(self._etcd)

    def _serve(self, etcd):
        self._etcd, self._server = (
            etcd,
            self._run(
                PROGRAMS / "kube-apiserver",
                f"--etcd-servers={etcd}",
                f"--secure-port={self._port}",
                "--bind-address=127.0.0.1",
                "--advertise-address=127.0.0.1",
                "--endpoint-reconciler-type=none",
                "--tls-cert-file=certificate",
                "--tls-private-key-file=key",
                "--token-auth-file=tokens",
                "--authorization-mode=RBAC",
                "--service-account-issuer=test",
                "--service-account-key-file=key",
                "--service-account-signing-key-file=key",
            ),
        )

        def ready():
            assert self._server.poll() is None, (self._folder / "log").read_text()
            return self.kubectl("get", "--raw=/readyz", check=False) == "ok"

        eventually(ready, "the API server")

    def _run(self, *command):
        with (self._folder / "log").open("a") as log:
            process = subprocess.Popen(command, cwd=self._folder, env={}, stdout=log, stderr=log)
        self._processes.append(process)
        return process

    def _write_kubeconfig(self, name, token):
        authority = base64.b64encode((self._folder / "certificate").read_bytes()).decode()
        server = f"https://127.0.0.1:{self._port}"
        cluster = {"server": server, "certificate-authority-data": authority}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        }
        (path := self._folder / f"{name}.kubeconfig").write_text(json.dumps(config))
        return path
