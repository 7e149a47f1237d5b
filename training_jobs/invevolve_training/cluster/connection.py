"""Reaching a cluster, and saying plainly why it could not be reached or would not comply."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from invevolve.errors import InputError, how_to_install
from invevolve_training.cluster.job import check_name
from invevolve_training.extras import require_package

_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
_TIMEOUT_SECONDS = (10, 60)


class RefusedError(InputError):
    """The API server answered with an error `status`."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Cluster:
    api: Any
    namespace: str

    @contextmanager
    def asking_to(self, action: str) -> Iterator[None]:
        """Wraps a request. `action` reads like "create Job x"."""
        from kubernetes.client import ApiException
        from urllib3.exceptions import HTTPError

        try:
            yield
        except HTTPError as error:
            raise self._unreachable(getattr(error, "reason", None) or error) from None
        except ApiException as error:
            if not error.status:
                raise self._unreachable(error.reason) from None
            raise _refusal(error, f"{action} in namespace {self.namespace}") from None

    def _unreachable(self, reason: object) -> RuntimeError:
        return RuntimeError(f"no cluster answers at {self.api.configuration.host}: {reason}")


def connect(kubeconfig: str | None, context: str | None, namespace: str | None) -> Cluster:
    """A pod's own cluster, unless a kubeconfig is named here or in KUBECONFIG."""
    require_package(how_to_install("cluster"), "kubernetes")
    import yaml
    from kubernetes import client, config

    class ImpatientClient(client.ApiClient):  # type: ignore[misc, name-defined, unused-ignore]
        def call_api(self, *args: Any, **options: Any) -> Any:
            options["_request_timeout"] = options.get("_request_timeout") or _TIMEOUT_SECONDS
            return super().call_api(*args, **options)

    settings = client.Configuration()
    kubeconfig = kubeconfig or os.environ.get("KUBECONFIG")
    try:
        if not (kubeconfig or context) and "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(settings)
            usual = _OWN_NAMESPACE.read_text().strip()
        else:
            kubeconfig = kubeconfig or "~/.kube/config"
            config.load_kube_config(kubeconfig, context, settings)
            contexts, current = config.list_kube_config_contexts(kubeconfig)
            chosen = next((each for each in contexts if each["name"] == context), current)
            usual = chosen["context"].get("namespace", "default")
    except (config.ConfigException, OSError, ValueError, TypeError, yaml.YAMLError) as error:
        # A YAML error quotes the file, which holds credentials.
        cause = "it is not valid YAML" if isinstance(error, yaml.YAMLError) else error
        raise InputError(
            f"no cluster is configured ({kubeconfig or 'service account'}: {cause}); give "
            "--kubeconfig, or see the Job with `invevolve train submit --dry-run`"
        ) from None
    settings.retries = 0
    check_name("--namespace", namespace := namespace or usual)
    return Cluster(ImpatientClient(settings), namespace)


def _refusal(error: Any, action: str) -> Exception:
    try:
        detail = json.loads(error.body)["message"]
    except (TypeError, ValueError, KeyError):
        detail = error.reason
    if error.status >= 500 or error.status == 429:
        return RuntimeError(f"the cluster failed to {action}: {detail}; try again")
    lead = {401: "the cluster rejected your credentials when asked to", 403: "no permission to"}
    if error.status == 403 and "quota" in detail and "cannot " not in detail:
        lead[403] = "no quota to"
    return RefusedError(f"{lead.get(error.status, 'cannot')} {action}: {detail}", error.status)
