"""Runs on the node, under Python 3.8 or later."""

from __future__ import annotations

import json
import os
from base64 import b64decode
from contextlib import suppress
from pathlib import Path
from pwd import struct_passwd

from ansible.module_utils.basic import AnsibleModule
from ansible.module_utils.pab_service import APP, PID, Process, Unit
from ansible.module_utils.pab_system import (
    Failure,
    delete_account,
    find_account,
    has,
    make_account,
    write,
)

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
  asked_home: {description: Where pab_home points if not at home; see inspect_node.py., type: str}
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
  account: {description: Whom a system unit runs as. Empty is root., type: str, default: ""}
  creates_account: {description: Whether to make a missing account., type: bool, default: false}
"""

EXAMPLES = """
- name: Remove a prober
  pab_prober: {state: absent, name: a, home: /home/me/.pabtool-a, python: /usr/bin/python3}
"""

RETURN = """
notes: {description: What the user should be told., type: list, returned: success}
"""

KEY, RECORD = "node.key", "installed.json"
RUNTIME_FILES = (PID, "prober.digest", "prober.log", "prober.log.1")


def service_of(record: dict, home: Path, params: dict) -> Process | Unit:
    process = Process(home, params["python"], record["account"])
    return process if record["service"] == "process" else Unit(process, record, params["unit"])


def read_record(home: Path) -> dict | None:
    with suppress(FileNotFoundError, NotADirectoryError, ValueError):
        record = json.loads((home / RECORD).read_bytes())
        if isinstance(record, dict) and record.get("tool") == "pabtool":
            return {"account": "", **record}  # 0.1.0 had no accounts.
    return None


def check_ownership(home: Path, old: dict | None, params: dict) -> list[str]:
    if old is None:
        for name in (*RUNTIME_FILES, RECORD, *(file["name"] for file in params["files"])):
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
    for folder in reversed(missing):
        folder.mkdir(0o700, exist_ok=True)
        if folder != home:
            folder.chmod(0o755)  # Whatever the umask, the prober's account must get through.
    return [str(folder) for folder in missing]


def admit(home: Path, account: struct_passwd) -> None:
    """Let the account make its own files in the folder. The sticky bit keeps it from root's."""
    os.chown(home, -1, account.pw_gid)
    home.chmod(0o1770)
    for name in RUNTIME_FILES:
        with suppress(FileNotFoundError):
            os.chown(home / name, account.pw_uid, account.pw_gid, follow_symlinks=False)


def dismiss(home: Path, record: dict) -> None:
    if record["account"]:
        for name in RUNTIME_FILES:
            (home / name).unlink(missing_ok=True)
        group, mode = record["access"]
        os.chown(home, -1, group)
        home.chmod(mode)
        delete_account(record["account"])


def is_intact(home: Path, file: dict, account: str) -> bool:
    path, owner = home / file["name"], find_account(account)
    if not has(path, file["sha256"], mode_of(file, account)):
        return False
    return not account or file["name"] != KEY or bool(owner and path.stat().st_uid == owner.pw_uid)


def mode_of(file: dict, account: str) -> int:
    return 0o644 if account and file["name"] != KEY else 0o600


def install(params: dict, check_mode: bool) -> tuple[bool, list[str]]:
    home, files, account = Path(params["home"]), params["files"], params["account"]
    old = read_record(home)
    notes = check_ownership(home, old, params)
    record = {key: params[key] for key in ("name", "deployment", "service", "unit_path", "account")}
    record.update(tool="pabtool", files=[file["name"] for file in files])
    service = service_of(record, home, params)
    is_same = old is not None and all(old[key] == value for key, value in record.items())
    stale = [file for file in files if not (is_same and is_intact(home, file, account))]
    if not stale and service.is_current():
        return False, notes
    if check_mode:
        return True, notes
    if not is_same:
        record["folders"] = make_folders(home) or (old["folders"] if old else [])
        if old is not None:
            app = next(file for file in files if file["name"] == APP)  # It stops the old prober.
            write(home / APP, b64decode(app["content"]), 0o644)
            service_of(old, home, params).stop()
            dismiss(home, old)
        record["access"] = home.stat().st_gid, home.stat().st_mode & 0o7777
        # The record comes first, so that an install that is cut short can still be removed.
        write(home / RECORD, json.dumps(record).encode())
    user = make_account(account, params["creates_account"]) if account else None
    if user:
        admit(home, user)
    for file in stale:
        owner = user.pw_uid if user and file["name"] == KEY else -1
        write(home / file["name"], b64decode(file["content"]), mode_of(file, account), owner)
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
    dismiss(home, record)
    for name in (*record["files"], *RUNTIME_FILES, RECORD):
        (home / name).unlink(missing_ok=True)
    for folder in record["folders"]:
        with suppress(OSError):  # Someone has put files in it since.
            os.rmdir(folder)
    return True, notes


def vacate(params: dict, check_mode: bool) -> list[tuple[bool, list[str]]]:
    """Uninstall from the folders that the prober no longer uses."""
    outcomes = [uninstall(Path(home), params, check_mode) for home in params["former_homes"]]
    if params["asked_home"] and params["asked_home"] not in params["former_homes"]:
        # An install would have taken this folder over, whoever deployed to it.
        whose = "" if params["state"] == "present" else params["deployment"]
        outcomes.append(
            uninstall(Path(params["asked_home"]), {**params, "deployment": whose}, check_mode)
        )
    return outcomes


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
            "asked_home": {},
            "files": {"type": "list", "elements": "dict", "options": file, "default": []},
            "python": {"required": True},
            "service": {"choices": ["system", "user", "process"]},
            "unit_path": {"default": ""},
            "unit": {"default": ""},
            "account": {"default": ""},
            "creates_account": {"type": "bool", "default": False},
        },
        required_if=[("state", "present", ("service",))],
        supports_check_mode=True,
    )
    params, check_mode = module.params, module.check_mode
    try:
        outcomes = vacate(params, check_mode)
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
