"""What a node must have, as arguments of the Ansible module pab_prober."""

import hashlib
import re
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from pabtool.deployment.hosts import Host
from pabtool.deployment.ledger import ZIPAPP_FILE
from pabtool.errors import PabError
from pabtool.fleet.authority import Authority
from pabtool.fleet.state import Deployment


def node_files(
    deployment: Deployment, name: str, unwritten: Collection[Path] = ()
) -> list[dict[str, str]]:
    """Files by path and digest, so that no key passes through Ansible's variables.

    Under --check, a file that would have been rewritten is `unwritten`, and matches no node's.
    """
    authority, config = Authority(deployment.state_dir), deployment.prober_config(name)
    sources = {
        ZIPAPP_FILE: deployment.state_dir / ZIPAPP_FILE,
        "authority.crt": authority.own.certificate,
        "node.crt": authority.node(name).certificate,
        "node.key": authority.node(name).key,
    }
    files = [{"name": "prober.json", "text": config, "sha256": _digest(config.encode())}]
    for target, source in sources.items():
        digest = _digest(source.read_bytes()) if source.exists() and source not in unwritten else ""
        files.append({"name": target, "src": str(source), "sha256": digest})
    return files


def node_service(host: Host) -> dict[str, str]:
    scope = host.facts["systemd"]
    if scope is None:
        return {"service": "process", "unit_path": "", "account": ""}
    own = f"{host.facts['user_home']}/.config/systemd/user"
    folder = host.settings["unit_dir"] or ("/etc/systemd/system" if scope == "system" else own)
    # A unit for each install folder, so that one machine can hold several probers.
    label = re.sub("[^A-Za-z0-9_.-]", "_", host.name)[:60]
    tag = _digest(host.facts["home"].encode())[:6]
    account = str(host.settings["account"] or f"pabtool-{tag}") if scope == "system" else ""
    if not re.fullmatch(r"[\w.@-]*", account):
        raise PabError(f"{host.name}: pab_account must be an account's name, not {account!r}")
    return {
        "service": scope,
        "unit_path": str(PurePosixPath(folder, f"pabtool-{label}-{tag}.service")),
        "account": "" if account == "root" else account,
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
