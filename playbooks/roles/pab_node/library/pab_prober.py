"""Runs on the node, under Python 3.8 or later."""

from __future__ import annotations

import json
import os
import subprocess
import time
from base64 import b64decode
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from zipfile import is_zipfile

from ansible.module_utils.basic import AnsibleModule

DOCUMENTATION = """
module: pab_prober
short_description: Install and start, or stop and remove, a pabtool prober
description:
  - One module rather than a task a file, as every task costs an SSH round trip a node.
  - It lists what it makes in installed.json, and overwrites or removes nothing else.
options:
  state: {description: The goal., type: str, choices: [present, absent], default: present}
  name: {description: The node's name., type: str, required: true}
  deployment: {description: Whose prober it is. Empty removes anyone's., type: str, default: ""}
  home: {description: The install folder., type: str, required: true}
  former_homes: {description: Folders to uninstall from., type: list, elements: str, default: []}
  files:
    description: The files of the install folder.
    type: list
    elements: dict
    default: []
    suboptions:
      name: {description: File name., type: str, required: true}
      sha256: {description: Digest of the content., type: str, required: true}
      content: {description: Base64; not needed in check mode., type: str}
  python: {description: The interpreter for the prober., type: str, required: true}
  service: {description: What runs it., type: str, choices: [system, user, process]}
  unit_path: {description: Where the systemd unit goes., type: str, default: ""}
  unit: {description: The text of the unit., type: str, default: ""}
"""

EXAMPLES = """
- name: Remove a prober
  pab_prober: {state: absent, name: a, home: /home/me/.pabtool-a, python: /usr/bin/python3}
"""

RETURN = """
notes: {description: What the user should be told., type: list, returned: success}
"""

APP, CONFIG, PID, RECORD = "prober.pyz", "prober.json", "prober.pid", "installed.json"
RUNTIME_FILES = (PID, "prober.digest", "prober.log", "prober.log.1", RECORD)
START_SECONDS = 15


class Failure(Exception):
    """Its message is the reason why the node is left out."""


def write(path: Path, content: bytes, mode: int = 0o600) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
            stream.write(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def has(path: Path, digest: str, mode: int = 0o600) -> bool:
    """Whether the file has this content and allows no more than `mode`."""
    if not path.is_file() or path.stat().st_mode & 0o777 & ~mode:
        return False
    return sha256(path.read_bytes()).hexdigest() == digest


def run(*command: str) -> subprocess.CompletedProcess:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)


class Process:
    """A detached process. The prober's own commands signal only the holder of its pid file."""

    def __init__(self, home: Path, python: str) -> None:
        self.home, self.python = home, python

    def command(self, verb: str) -> dict:
        done = run(
            self.python, "-I", str(self.home / APP), verb, "--config", str(self.home / CONFIG)
        )
        if done.returncode:
            said = done.stderr.strip().rpartition("\n")[2]
            raise Failure(f"the prober does not {verb}: {said}")
        return json.loads(done.stdout)

    def is_current(self) -> bool:
        """Whether it runs, and with the code, configuration and certificates that are on disk."""
        return (self.home / PID).exists() and self.command("status")["current"]

    def start(self) -> None:
        self.command("start")

    def stop(self) -> None:
        if not (self.home / PID).exists():
            return
        if not is_zipfile(self.home / APP):
            raise Failure(f"{self.home / APP} is needed to stop the prober; deploying restores it")
        self.command("stop")


class Unit:
    """A systemd unit, of the system or of a user who lingers."""

    def __init__(self, process: Process, record: dict, text: str) -> None:
        self.process, self.text = process, text.encode()
        self.path, self.scope = Path(record["unit_path"]), "--" + record["service"]

    def systemctl(self, *arguments: str) -> None:
        done = run("systemctl", self.scope, *arguments)
        if done.returncode:
            raise Failure(f"systemctl {' '.join(arguments)}: {done.stderr.strip()}")

    def is_current(self) -> bool:
        return (
            has(self.path, sha256(self.text).hexdigest(), 0o644)
            and run("systemctl", self.scope, "is-enabled", self.path.name).returncode == 0
            and self.process.is_current()
        )

    def start(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write(self.path, self.text, 0o644)
        self.systemctl("daemon-reload")
        self.systemctl("enable", self.path.name)
        self.systemctl("restart", self.path.name)
        deadline = time.monotonic() + START_SECONDS
        while not self.process.is_current():
            if time.monotonic() > deadline:
                self.stop()
                raise Failure(
                    f"{self.path.name} does not start; see `journalctl {self.scope} -u "
                    f"{self.path.name}`, or set pab_service: process"
                )
            time.sleep(0.2)

    def stop(self) -> None:
        if self.path.exists():
            self.systemctl("disable", "--now", self.path.name)
            self.path.unlink()
            self.systemctl("daemon-reload")
        self.process.stop()


def service_of(record: dict, home: Path, params: dict) -> Process | Unit:
    process = Process(home, params["python"])
    return process if record["service"] == "process" else Unit(process, record, params["unit"])


def read_record(home: Path) -> dict | None:
    with suppress(FileNotFoundError, NotADirectoryError, ValueError):
        record = json.loads((home / RECORD).read_bytes())
        if isinstance(record, dict) and record.get("tool") == "pabtool":
            return record
    return None


def check_ownership(home: Path, old: dict | None, params: dict) -> list[str]:
    if old is None:
        for name in (*RUNTIME_FILES, *(file["name"] for file in params["files"])):
            if os.path.lexists(home / name):
                raise Failure(f"{home / name} is not pabtool's; move it, or set pab_home")
    elif old["deployment"] != params["deployment"]:
        return [f"took over {home} from another deployment, which has lost this node"]
    elif old["name"] != params["name"]:
        raise Failure(f"{home} is {old['name']}'s already; give each host its own pab_home")
    return []


def make_folders(home: Path) -> list[str]:
    """The folders that had to be made, innermost first."""
    missing = [folder for folder in (home, *home.parents) if not folder.exists()]
    home.mkdir(0o700, parents=True, exist_ok=True)
    return [str(folder) for folder in missing]


def install(params: dict, check_mode: bool) -> tuple[bool, list[str]]:
    home = Path(params["home"])
    old = read_record(home)
    notes = check_ownership(home, old, params)
    record = {key: params[key] for key in ("name", "deployment", "service", "unit_path")}
    record.update(tool="pabtool", files=[file["name"] for file in params["files"]])
    service = service_of(record, home, params)
    stale = [file for file in params["files"] if not has(home / file["name"], file["sha256"])]
    is_same = old is not None and all(old[key] == value for key, value in record.items())
    if is_same and not stale and service.is_current():
        return False, notes
    if check_mode:
        return True, notes
    # The record comes first, so that an install that is cut short can still be removed.
    record["folders"] = make_folders(home) or (old["folders"] if old else [])
    if old is None:
        write(home / RECORD, json.dumps(record).encode())
    for file in stale:
        write(home / file["name"], b64decode(file["content"]))
    if old is not None and not is_same:
        service_of(old, home, params).stop()
        write(home / RECORD, json.dumps(record).encode())
    service.start()
    return True, notes


def uninstall(home: Path, params: dict, check_mode: bool) -> tuple[bool, list[str]]:
    record = read_record(home)
    if record is None or record["name"] != params["name"]:
        return False, []
    if params["deployment"] not in ("", record["deployment"]):
        return False, [f"{home} now belongs to another deployment, and is left alone"]
    notes = [] if params["deployment"] else [f"{home} was deployed with another state folder"]
    if check_mode:
        return True, notes
    service_of(record, home, params).stop()
    for name in (*record["files"], *RUNTIME_FILES):
        (home / name).unlink(missing_ok=True)
    for folder in record["folders"]:
        with suppress(OSError):  # Someone has put files in it since.
            os.rmdir(folder)
    return True, notes


def main() -> None:
    file = {
        "name": {"required": True},
        "sha256": {"required": True},
        "content": {"no_log": True},
    }
    module = AnsibleModule(
        argument_spec={
            "state": {"choices": ["present", "absent"], "default": "present"},
            "name": {"required": True},
            "deployment": {"default": ""},
            "home": {"required": True},
            "former_homes": {"type": "list", "elements": "str", "default": []},
            "files": {"type": "list", "elements": "dict", "options": file, "default": []},
            "python": {"required": True},
            "service": {"choices": ["system", "user", "process"]},
            "unit_path": {"default": ""},
            "unit": {"default": ""},
        },
        required_if=[("state", "present", ("service",))],
        supports_check_mode=True,
    )
    params, check_mode = module.params, module.check_mode
    try:
        outcomes = [uninstall(Path(home), params, check_mode) for home in params["former_homes"]]
        if params["state"] == "present":
            outcomes.append(install(params, check_mode))
        else:
            outcomes.append(uninstall(Path(params["home"]), params, check_mode))
    except (Failure, OSError) as error:
        module.fail_json(msg=str(error))
    module.exit_json(
        changed=any(changed for changed, _ in outcomes),
        notes=[note for _, notes in outcomes for note in notes],
    )


if __name__ == "__main__":
    main()
