"""The systemd unit that keeps `pabtool monitor` running."""

import os
import pwd
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pabtool.errors import PabError
from pabtool.files import write_atomically

SYSTEM_UNITS = Path("/etc/systemd/system")

# Each of these is older than systemd 239, or is ignored with a warning where it is unknown. The
# system calls are a list of what is denied, as a list of the allowed needs @system-service.
_HARDENING = """\
NoNewPrivileges=yes
LockPersonality=yes
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK
RestrictNamespaces=yes
RestrictRealtime=yes
SystemCallArchitectures=native
SystemCallFilter=~@clock @cpu-emulation @debug @module @mount @obsolete @raw-io @reboot @swap
SystemCallErrorNumber=EPERM
"""
# A user's own systemd lacks the privileges for these.
_SYSTEM_HARDENING = """\
CapabilityBoundingSet=
PrivateDevices=yes
ProtectControlGroups=yes
ProtectHome=read-only
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectSystem=strict
"""


@dataclass(frozen=True)
class Unit:
    """The unit for the absolute run folder `run`: the system's, or else this user's."""

    run: Path
    system: bool

    @property
    def name(self) -> str:
        return f"pabtool-monitor-{re.sub(r'[^A-Za-z0-9_-]+', '_', self.run.name)[:100]}.service"

    @property
    def file(self) -> Path:
        if self.system:
            return SYSTEM_UNITS / self.name
        config = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
        return Path(config, "systemd", "user", self.name)

    @property
    def scope(self) -> list[str]:
        """What `systemctl` and `journalctl` must be told."""
        return [] if self.system else ["--user"]

    @property
    def _mark(self) -> str:
        return f"# Written by `pabtool monitor --install` for {_quoted(str(self.run))}\n"

    @property
    def installed(self) -> bool:
        """Raises if the name is taken by another run's unit."""
        if not self.file.exists():
            return False
        if not self.file.read_text(errors="replace").startswith(self._mark):
            raise PabError(
                f"{self.file} is not the unit of {self.run}; give this run a folder of another name"
            )
        return True

    def text(self, words: Sequence[str], owner: int) -> str:
        """`words` follow `pabtool monitor`. A system unit runs as the user with the id `owner`."""
        if re.search(r"""["'\\$]""", sys.executable):
            raise PabError(
                f"systemd cannot start {sys.executable}; install pabtool at a plain path"
            )
        command = [sys.executable, "-P", "-m", "pabtool", "monitor", *words]
        # Only command lines expand $NAME.
        start = " ".join(_quoted(word).replace("$", "$$") for word in command)
        text = f"{self._mark}[Unit]\nDescription=pabtool monitor\n"
        if self.system:
            text += "Wants=network-online.target\n"
            text += "After=network-online.target remote-fs.target time-sync.target\n"
        else:
            text += "# Machines that share this home over NFS see each other's units.\n"
            text += f"ConditionHost={os.uname().nodename}\n"
        text += f"\n[Service]\nExecStart={start}\n"
        # The old name of the limit, in this section, is the one that every version understands.
        text += "Restart=always\nRestartSec=3\nStartLimitInterval=0\n"
        # The monitor stops its own service and tunnels, after it has stored what it holds.
        text += f"KillMode=mixed\n{_HARDENING}"
        if self.system:
            text += f"User={owner}\n{_SYSTEM_HARDENING}ReadWritePaths={_quoted(str(self.run))}\n"
            if not any(re.search(r"(^|=)(/var)?/tmp/", word) for word in command):
                text += "PrivateTmp=yes\n"
        return text + f"\n[Install]\nWantedBy={'multi-user' if self.system else 'default'}.target\n"

    def install(self, words: Sequence[str], owner: int) -> None:
        """Write, enable and start it, in place of an earlier one for the same run."""
        text = self.text(words, owner)
        self._systemctl("daemon-reload")  # Without a systemd, nothing is to be left behind.
        self._prepare_folder(owner)
        self.file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.file, text, 0o644)
        self._systemctl("daemon-reload")
        self._systemctl("enable", self.name)
        self._systemctl("restart", self.name)

    def _prepare_folder(self, owner: int) -> None:
        """The sandbox can open only a folder that exists."""
        if not self.run.exists():
            self.run.mkdir(parents=True)
            if self.system:
                os.chown(self.run, owner, self.run.parent.stat().st_gid)
        elif self.system and self.run.stat().st_uid != owner:
            raise PabError(
                f"the monitor will run as user {owner}, who owns the deployment's keys, but "
                f"{self.run} is another's; hand it over with `chown -R {owner}`"
            )

    def uninstall(self) -> None:
        self._systemctl("stop", self.name)
        self._systemctl("disable", self.name)
        self.file.unlink()
        self._systemctl("daemon-reload")

    def _systemctl(self, *words: str) -> None:
        if shutil.which("systemctl") is None:
            raise PabError("this machine has no systemd; start `pabtool monitor` from its own init")
        command = ["systemctl", *self.scope, *words]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode:
            reason = done.stderr.strip().partition("\n")[0] or f"status {done.returncode}"
            remedy = "" if self.system else "; log in as this user directly, or install it as root"
            raise PabError(f"`{' '.join(command)}` failed: {reason}{remedy}")


def linger() -> str | None:
    """Have this user's units run while nobody is logged in. Returns advice if that failed."""
    user = pwd.getpwuid(os.getuid()).pw_name
    command = ["loginctl", "--no-ask-password", "enable-linger", user]
    if Path("/var/lib/systemd/linger", user).exists() or (
        shutil.which("loginctl") and not subprocess.run(command, capture_output=True).returncode
    ):
        return None
    return f"It stops when you log out, until root runs `loginctl enable-linger {user}`."


def _quoted(word: str) -> str:
    """One word of a unit file, where %x is a specifier and a backslash an escape."""
    if not word.isprintable():
        raise PabError(f"{word!r} cannot go into a systemd unit; use only printable characters")
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
