"""Files, commands and accounts of a node. Runs there, under Python 3.8 or later."""

from __future__ import annotations

import os
import pwd
import shutil
import subprocess
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

# An account with this comment was made by pabtool, which may therefore delete it.
COMMENT = "pabtool prober"
PATH = os.environ.get("PATH", os.defpath) + ":/usr/sbin:/sbin"


class Failure(Exception):
    """Its message is the reason why the node is left out."""


def write(path: Path, content: bytes, mode: int = 0o600, owner: int = -1) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as stream:
            stream.write(content)
            os.fchmod(stream.fileno(), mode)
            if owner >= 0:
                os.fchown(stream.fileno(), owner, -1)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def has(path: Path, digest: str, mode: int = 0o600) -> bool:
    """Whether the file has this content and allows no more than `mode`."""
    if not path.is_file() or path.stat().st_mode & 0o777 & ~mode:
        return False
    return sha256(path.read_bytes()).hexdigest() == digest


def run(*command: str, user: pwd.struct_passwd | None = None) -> subprocess.CompletedProcess:
    def switch() -> None:
        os.setgroups([])
        os.setgid(user.pw_gid)
        os.setuid(user.pw_uid)

    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        cwd="/",
        # sudo and su do not set it, and without it systemctl finds no user's manager.
        env={"XDG_RUNTIME_DIR": f"/run/user/{os.geteuid()}", **os.environ},
        preexec_fn=switch if user else None,
    )


def find_account(name: str) -> pwd.struct_passwd | None:
    with suppress(KeyError):
        return pwd.getpwnam(name)
    return None


def make_account(name: str, may_create: bool) -> pwd.struct_passwd:
    if find_account(name) is None:
        if not may_create:
            raise Failure(f"there is no account {name}; correct pab_account, or leave it unset")
        shell = shutil.which("nologin", path=PATH) or "/bin/false"
        options = ("--system", "--user-group", "-M", "-d", "/", "-s", shell, "-c", COMMENT)
        _administer("useradd", *options, name, remedy="; name an existing one as pab_account")
    return pwd.getpwnam(name)


def delete_account(name: str) -> None:
    account = find_account(name)
    if account and account.pw_gecos == COMMENT:
        _administer("userdel", name)


def _administer(program: str, *arguments: str, remedy: str = "") -> None:
    path = shutil.which(program, path=PATH)
    done = run(path, *arguments) if path else None
    if done is None or done.returncode:
        said = done.stderr.strip() if done else "not installed"
        raise Failure(f"{program} failed for the account {arguments[-1]} ({said}){remedy}")
