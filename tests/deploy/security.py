"""The restricted Pod Security Standard, as its admission controller would apply it."""

_VOLUMES = {"configMap", "downwardAPI", "emptyDir", "persistentVolumeClaim", "projected", "secret"}


def assert_restricted(pod):
    spec = pod["spec"]
    assert not any(spec.get(key) for key in ("hostNetwork", "hostPID", "hostIPC"))
    assert all(volume.keys() - {"name"} <= _VOLUMES for volume in spec["volumes"])
    for container in spec["containers"] + spec.get("initContainers", []):
        context = spec["securityContext"] | container["securityContext"]
        assert context["runAsNonRoot"] is True and context["runAsUser"] != 0
        assert context["seccompProfile"] == {"type": "RuntimeDefault"}
        assert context["allowPrivilegeEscalation"] is False
        assert context["capabilities"] == {"drop": ["ALL"]}
        assert not context.keys() & {"privileged", "procMount", "seLinuxOptions", "sysctls"}
        assert not any("hostPort" in port for port in container.get("ports", ()))
