"""Decides, as a network plugin would, whether NetworkPolicies let a connection through."""

import ipaddress
from dataclasses import dataclass, field

from tests.deploy.manifests import selects


@dataclass
class Peer:
    """A pod, or with no namespace a machine outside the cluster. No packet is ever sent."""

    namespace: str | None
    labels: dict = field(default_factory=dict)
    address: str = "10.244.0.9"


class Network:
    def __init__(self, resources, namespace):
        self._policies, self._namespace = resources.of("NetworkPolicy"), namespace
        self.peers = {
            name: Peer(namespace, pod["metadata"]["labels"])
            for name, pod in resources.pods().items()
        }
        self.peers |= {
            "client": Peer(namespace, {"invevolve/client": "true"}),
            "neighbour": Peer(namespace, {"app": "other"}),
            "stranger": Peer("other", {"invevolve/client": "true"}),
            "prometheus": Peer("monitoring"),
            "dns": Peer("kube-system"),
            "internet": Peer(None, address="203.0.113.7"),
            "control-plane": Peer(None, address="10.0.0.2"),
            "link-local": Peer(None, address="169.254.1.1"),
        }

    def allows(self, source, target, port, protocol="TCP"):
        source, target = self.peers[source], self.peers[target]
        wanted = {"port": port, "protocol": protocol}
        return self._permits(source, "egress", "to", target, wanted) and self._permits(
            target, "ingress", "from", source, wanted
        )

    def _permits(self, pod, direction, side, other, port):
        policies = [
            policy["spec"]
            for policy in self._policies
            if pod.namespace == self._namespace
            and selects(policy["spec"]["podSelector"], pod.labels)
            and direction.capitalize() in policy["spec"]["policyTypes"]
        ]
        return not policies or any(
            (not rule.get("ports") or port in rule["ports"])
            and (not rule.get(side) or any(self._covers(peer, other) for peer in rule[side]))
            for policy in policies
            for rule in policy.get(direction, ())
        )

    def _covers(self, peer, other):
        if block := peer.get("ipBlock"):
            address = ipaddress.ip_address(other.address)
            inside, *excepted = (
                address in ipaddress.ip_network(cidr)
                for cidr in (block["cidr"], *block.get("except", ()))
            )
            return other.namespace is None and inside and not any(excepted)
        name = "kubernetes.io/metadata.name"
        namespaces = peer.get("namespaceSelector", {"matchLabels": {name: self._namespace}})
        return (
            other.namespace is not None
            and selects(namespaces, {name: other.namespace})
            and selects(peer.get("podSelector", {}), other.labels)
        )
