"""A prober's configuration, and digests that tell which code and configuration it runs."""

from __future__ import annotations

import hashlib
import ipaddress
import json
import pkgutil
import sys
from dataclasses import dataclass, field
from pathlib import Path


class StartError(Exception):
    """Why the prober cannot run, in one line."""


@dataclass(frozen=True)
class Caps:
    """The most that one probe may be, whoever asks: Mbit/s over any gap, packets and seconds.

    The defaults leave room to fill the queue of a 100 Gbit/s link, and to hold it for 100 s.
    """

    max_rate: float = 200_000.0
    max_packets: int = 1_000_000_000
    max_seconds: float = 600.0

    def __post_init__(self) -> None:
        for name, cap in vars(self).items():
            if not isinstance(cap, (int, float)) or not 0 < cap < float("inf"):
                raise ValueError(f"pab_{name} must be a number above 0, not {cap!r}")


@dataclass(frozen=True)
class Config:
    """See `Deployment.prober_config`. `digest` covers the file and the certificates it names."""

    name: str
    version: str
    address: str
    bind: str | None
    probe_port: int
    control_bind: str | None
    control_port: int
    peers: dict[str, tuple[str, int]]
    caps: Caps
    authority: Path
    certificate: Path
    key: Path
    digest: str
    sources: dict[str, tuple[str, int]] = field(default_factory=dict)
    """Hosts that probe this one and that it may not probe. They get only the smallest packets."""

    @property
    def ports(self) -> tuple[object, ...]:
        """What cannot change while the prober runs."""
        return self.address, self.bind, self.probe_port, self.control_bind, self.control_port

    @classmethod
    def load(cls, file: Path) -> Config:
        try:
            text = file.read_bytes()
            data = json.loads(text)
            for key in ("authority", "certificate", "key"):
                data[key] = file.absolute().parent / data[key]
            data["caps"] = Caps(**data["caps"])
            for key in data.keys() & {"peers", "sources"}:
                data[key] = {name: (host, port) for name, (host, port) in data[key].items()}
            return cls(**data, digest=config_digest(text, data["authority"], data["certificate"]))
        except OSError as error:
            raise StartError(f"{error.filename}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise StartError(f"{file} is not a prober configuration: {error!r}") from None


def config_digest(text: bytes, authority: Path, certificate: Path) -> str:
    return hashlib.sha256(text + authority.read_bytes() + certificate.read_bytes()).hexdigest()[:16]


def code_digest() -> str:
    """A digest of this package's source: the same in the zipapp as in the controller's copy."""
    package = __name__.rpartition(".")[0]
    digest = hashlib.sha256()
    for name in sorted(m.name for m in pkgutil.iter_modules(sys.modules[package].__path__)):
        digest.update(pkgutil.get_data(package, f"{name}.py") or b"")
    return digest.hexdigest()[:16]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
