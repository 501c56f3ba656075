"""What Ansible found out about a host, and the prober that follows from it."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from pabtool.deployment.peers import Peers
from pabtool.errors import PabError
from pabtool.fleet.state import Node
from pabtool.prober.config import Caps

_REMEDIES = {
    "Timed out after": "pab_timeout allows more.",
    "Host key verification failed": "Log in once with ssh to see why, or to accept a new key.",
    "password is required": "Add `-- --ask-become-pass`.",
    "Missing sudo password": "Add `-- --ask-become-pass`.",
    "must have a tty": "Remove `requiretty` from sudoers, or `usetty = false` from ansible.cfg.",
}


@dataclass(frozen=True)
class Host:
    """`preflight` and `outcome` are task results of the role pab_node.

    Outside --limit there are none, and a host that has left the inventory has no `inventory_file`.
    """

    name: str
    inventory_file: str | None = None
    state_dir: str | None = None
    variables: Sequence[str] = ()
    preflight: dict[str, Any] | None = None
    outcome: dict[str, Any] | None = None

    @property
    def is_selected(self) -> bool:
        return self.preflight is not None

    @property
    def is_retired(self) -> bool:
        return self.inventory_file is None

    @property
    def facts(self) -> dict[str, Any]:
        return self._finding("facts")

    @property
    def settings(self) -> dict[str, Any]:
        return self._finding("settings")

    @property
    def login(self) -> dict[str, Any]:
        return self._finding("login")

    def _finding(self, key: str) -> dict[str, Any]:
        return dict((self.preflight or {}).get(key, {}))

    @property
    def preflight_problem(self) -> str | None:
        return None if self.facts else _reason(self.preflight or {})

    @property
    def outcome_problem(self) -> str | None:
        outcome = self.outcome or {}
        if not (outcome.get("failed") or outcome.get("unreachable")):
            return None
        return self.facts.get("unfitness") or _reason(outcome)

    @property
    def notes(self) -> list[str]:
        return [f"{self.name}: {note}" for note in (self.outcome or {}).get("notes", [])]

    @property
    def can_tunnel(self) -> bool:
        return self.settings["control"] == "auto" and self.login["ssh"] is not None

    def unfitness(self) -> str | None:
        """Why no prober can run here, as far as the preflight shows."""
        if self.preflight_problem:
            return self.preflight_problem
        if self.facts.get("unfitness"):
            return str(self.facts["unfitness"])
        if not self.facts["address"]:
            name = self.settings["probe_address"] or self.login["host"]
            return f"{name} does not resolve; set pab_probe_address to an IP address"
        if self.settings["service"] == "systemd" and not self.facts["systemd"]:
            return (
                "no systemd that outlives the login; use root, run `loginctl enable-linger`, "
                "or set pab_service: process"
            )
        return None

    def node(self, tunnelled: bool, peers: Peers | None = None) -> Node:
        """`tunnelled` says that direct control has been found not to work."""
        settings, login = self.settings, self.login
        if settings["control"] == "ssh" and login["ssh"] is None:
            raise PabError(f"{self.name}: pab_control is ssh, but Ansible does not use SSH for it")
        is_hidden = login["is_proxied"] and not settings["control_address"]
        uses_ssh = settings["control"] == "ssh" or (self.can_tunnel and (tunnelled or is_hidden))
        return Node(
            self.name,
            self.facts["address"],
            self._port("control_port"),
            self._port("probe_port"),
            control_host=settings["control_address"] or (login["host"] if login["ssh"] else None),
            bind=settings["bind_address"] or None,
            ssh=tuple(login["ssh"]) if uses_ssh else None,
            caps=self._caps(),
            site=self._site(),
            peers=peers.of(self.name, settings.get("peers")) if peers else None,
        )

    def _site(self) -> str | None:
        site = self.settings.get("site")
        if isinstance(site, (list, dict, bool)):
            raise PabError(f"{self.name}: pab_site must be one name, not {site!r}; try quotes")
        return None if site is None else str(site).strip() or None

    def _port(self, key: str) -> int:
        text = str(self.settings[key])
        if not (text.isdecimal() and 0 < int(text) < 65536):
            raise PabError(f"{self.name}: pab_{key} must be from 1 to 65535, not {text}")
        return int(text)

    def _caps(self) -> Caps:
        try:  # In an INI inventory, numbers may be text.
            caps = {
                name: type(default)(self.settings[name])
                for name, default in asdict(Caps()).items()
                if self.settings.get(name) not in (None, "")
            }
            return Caps(**caps)
        except ValueError as error:
            raise PabError(f"{self.name}: {error}") from None


def _reason(result: dict[str, Any]) -> str:
    text = str(result.get("problem") or result.get("msg") or "no answer")
    printable = "".join(char if char.isprintable() else " " for char in text)
    remedies = [remedy for symptom, remedy in _REMEDIES.items() if symptom in text]
    return " ".join([" ".join(printable.split())[:400], *remedies])
