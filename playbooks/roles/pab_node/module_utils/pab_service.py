"""What keeps a prober running. Runs on the node, under Python 3.8 or later."""

from __future__ import annotations

import json
import time
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from zipfile import is_zipfile

from ansible.module_utils.pab_system import Failure, find_account, has, run, write

APP, CONFIG, PID = "prober.pyz", "prober.json", "prober.pid"
# For a prober that neither serves nor dies. It is below the default of pab_timeout.
START_SECONDS = 75


class Process:
    """A detached process. The prober's own commands signal only the holder of its pid file."""

    def __init__(self, home: Path, python: str, account: str) -> None:
        self.home, self.python, self.account = home, python, account

    def command(self, verb: str) -> dict:
        words = (self.python, "-I", str(self.home / APP), verb, "--config", str(self.home / CONFIG))
        # Not as root, since the prober's account can write the pid file.
        done = run(*words, user=find_account(self.account))
        if done.returncode:
            said = done.stderr.strip().rpartition("\n")[2]
            raise Failure(f"the prober does not {verb}: {said}")
        return json.loads(done.stdout)

    def is_current(self) -> bool:
        """Whether it runs, and with the code, configuration and certificates that are on disk."""
        return (self.home / PID).exists() and self.command("status")["current"]

    def reload(self) -> bool:
        """Whether the running prober could take up what is on disk."""
        with suppress(Failure):  # A restart may still work, or else says what is wrong.
            return (self.home / PID).exists() and self.command("reload")["current"]
        return False

    def start(self) -> None:
        if not self.reload():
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

    def is_enabled(self) -> bool:
        return has(self.path, sha256(self.text).hexdigest(), 0o644) and self.answers("is-enabled")

    def is_current(self) -> bool:
        return self.is_enabled() and self.process.is_current()

    def start(self) -> None:
        if self.is_enabled() and self.process.reload():
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write(self.path, self.text, 0o644)
        self.systemctl("daemon-reload")
        self.systemctl("enable", self.path.name)
        self.systemctl("restart", self.path.name)
        started = time.monotonic()
        while not self.process.is_current():
            waited = time.monotonic() - started
            if waited > START_SECONDS or not self.answers("is-active"):
                said = self.last_words() or "no reason given"
                self.stop()
                raise Failure(
                    f"{self.path.name} does not start ({said}); see `journalctl {self.scope} -u "
                    f"{self.path.name}`, or set pab_service: process"
                )
            time.sleep(0.2 + waited / 4)  # Asking starts a Python, which a slow node feels.

    def answers(self, question: str) -> bool:
        return run("systemctl", self.scope, question, self.path.name).returncode == 0

    def last_words(self) -> str:
        unit = ("--user-unit" if self.scope == "--user" else "--unit", self.path.name)
        with suppress(OSError):
            lines = run("journalctl", "-q", "-n", "20", "-o", "cat", *unit).stdout.splitlines()
            return ([line for line in lines if line.startswith("prober:")] or lines or [""])[-1]
        return ""

    def stop(self) -> None:
        if self.path.exists():
            self.systemctl("stop", self.path.name)  # `disable --now` needs systemd 220.
            self.systemctl("disable", self.path.name)
            self.path.unlink()
            self.systemctl("daemon-reload")
        self.process.stop()
