"""The live network of a deployment that changes while it is tracked."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography.x509 import load_pem_x509_certificate

from pabtool.errors import PabError
from pabtool.fleet.authority import Authority
from pabtool.fleet.state import Deployment, revision
from pabtool.probing.live import LiveNetwork
from pabtool.settings import Settings
from pabtool.topology.files import load_topology
from pabtool.topology.membership import continued
from pabtool.topology.model import Topology
from pabtool.tracking.aligned import fingerprint

_LOOK_SECONDS = 1.0


def certificates_end(deployment: Deployment) -> float | None:
    """When the first of the deployment's certificates ends, in seconds since 1970."""
    authority, ends = Authority(deployment.state_dir), []
    for party in (authority.own, authority.controller, *map(authority.node, deployment.nodes)):
        with suppress(OSError, ValueError):
            certificate = load_pem_x509_certificate(party.certificate.read_bytes())
            ends.append(certificate.not_valid_after_utc.timestamp())
    return min(ends, default=None)


class FollowedNetwork(LiveNetwork):
    """Takes up each finished deploy: hosts, addresses, keys and routes. `rerouted` tells of it.

    `facts` is what a run's manifest says of the deployment.
    """

    def __init__(self, state_dir: Path, settings: Settings) -> None:
        self._state_dir, self._revision = state_dir, revision(state_dir)
        deployment = Deployment.load(state_dir)
        super().__init__(deployment, settings)
        self._next_look = self.now() + _LOOK_SECONDS
        self._fault: str | None = None
        self.facts = self._facts(deployment, self.topology)

    def _facts(self, deployment: Deployment, routes: Topology) -> dict[str, Any]:
        return {
            "deployment": self._revision,
            "deployed_routes": fingerprint(routes),
            "certificates_end": certificates_end(deployment),
        }

    def rerouted(self) -> Topology | None:
        if self.now() >= self._next_look:
            self._next_look, self._fault = self.now() + _LOOK_SECONDS, None
            try:
                if (latest := revision(self._state_dir)) != self._revision:
                    self._take_up(latest)
                    return self.topology
            except (PabError, OSError) as error:
                self._fault = (
                    f"The hosts stay as they were, as the deployment is unusable: {error}."
                )
        return super().rerouted()

    def _take_up(self, latest: str) -> None:
        deployment = Deployment.load(self._state_dir)
        routes = load_topology(deployment.topology_file)
        # A deploy that traced nothing knows less of the routes than the run does by now.
        same = fingerprint(routes) == self.facts["deployed_routes"]
        self.reload(deployment, self.topology if same else continued(self.topology, routes))
        self._revision = latest
        self.facts = self._facts(deployment, routes)

    def notes(self) -> list[str]:
        return [*super().notes(), *filter(None, [self._fault])]
