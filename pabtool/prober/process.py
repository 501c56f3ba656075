"""Running, detaching and stopping a prober.

A running prober holds a lock on its pid file. So a file left by a crash or a reboot never makes
`stop` end a stranger that has since been given the same number.
"""

from __future__ import annotations

import contextlib
import fcntl
import hashlib
import logging
import os
import signal
import sys
import time
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import IO, Callable

from .config import Config, StartError, code_digest
from .server import Server, log

_LOG_BYTES = 256 * 1024
_STOP_SECONDS = 5.0


class Process:
    """The prober of one configuration file. Its pid file and log lie beside that."""

    def __init__(self, config_file: Path) -> None:
        self._config_file = config_file.absolute()
        self._pid_file = self._config_file.with_name("prober.pid")
        self._digest_file = self._config_file.with_name("prober.digest")

    def pid(self) -> int | None:
        """The running prober's process id."""
        with contextlib.suppress(FileNotFoundError, ValueError), self._pid_file.open() as file:
            if not _try_lock(file, fcntl.LOCK_SH):
                return int(file.read())
        return None

    def is_current(self) -> bool:
        """Whether a prober runs with the code, configuration and certificates now on disk."""
        try:
            wanted = _digests(Config.load(self._config_file))
            return self.pid() is not None and self._digest_file.read_text() == wanted
        except (StartError, FileNotFoundError):
            return False

    def serve(self, detach: bool = False) -> None:
        """Serve until SIGTERM. With `detach`, leave that to a child once both ports are open."""
        config = Config.load(self._config_file)
        with self._pid_file.open("a") as pid_file:
            if not _soon(lambda: _try_lock(pid_file, fcntl.LOCK_EX), 0.2):
                raise StartError(f"a prober already runs here, as process {self.pid()}")
            pid_file.truncate(0)
            server = Server(config)
            signal.signal(signal.SIGHUP, lambda *_: self._take_up(server))
            self._digest_file.write_text(_digests(config))
            child = os.fork() if detach else 0
            if child or not detach:
                print(child or os.getpid(), file=pid_file, flush=True)
            if child:
                return
            if detach:
                _leave_terminal()
            self._run(server, config)

    def reload(self) -> bool:
        """Have the running prober take up the files on disk, and say whether it did."""
        pid = self.pid()
        if pid is None or self.is_current():
            return False
        try:
            code, _, *ports = self._digest_file.read_text().split()
        except (FileNotFoundError, ValueError):
            return False
        wanted_code, _, *wanted_ports = _digests(Config.load(self._config_file)).split()
        if (code, ports) != (wanted_code, wanted_ports):
            return False  # Nor may other code get the signal: an older prober dies of it.
        os.kill(pid, signal.SIGHUP)
        return _soon(self.is_current, _STOP_SECONDS)

    def stop(self) -> bool:
        """End the running prober, and say whether there was one."""
        pid = self.pid()
        if pid is None:
            return False
        for request in (signal.SIGTERM, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, request)
            if _soon(lambda: self.pid() != pid, _STOP_SECONDS):
                return True
        raise StartError(f"process {pid} does not end")

    def _take_up(self, server: Server) -> None:
        try:
            config = Config.load(self._config_file)
            if config.digest != server.prober.config.digest:
                server.reload(config)
                self._digest_file.write_text(_digests(config, server.prober.code))
                log.info("reloaded, with %d peers", len(config.peers))
        except (StartError, OSError) as error:
            log.warning("cannot reload: %s", error)

    def _run(self, server: Server, config: Config) -> None:
        file = self._config_file.with_name("prober.log")
        handler = RotatingFileHandler(file, maxBytes=_LOG_BYTES, backupCount=1, encoding="utf-8")
        logging.basicConfig(handlers=[handler], level="INFO", format="%(asctime)s %(message)s")
        logging.raiseExceptions = False  # A full disk is no reason to stop probing.
        # Sleeps then end 50 µs nearer to their time. Threads inherit the setting.
        with contextlib.suppress(OSError):
            Path("/proc/self/timerslack_ns").write_text("1000")
        for ending in (signal.SIGTERM, signal.SIGINT):
            signal.signal(ending, lambda *_: sys.exit(0))
        log.info("serving as %r, version %s", config.name, config.version)
        with contextlib.suppress(SystemExit):
            server.run()
        log.info("stopped")
        os._exit(0)  # Unwinding would free the lock while threads still hold the ports.


def _digests(config: Config, code: str | None = None) -> str:
    ports = hashlib.sha256(repr(config.ports).encode()).hexdigest()[:16]
    return f"{code or code_digest()} {config.digest} {ports}\n"


def _try_lock(file: IO[str], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _soon(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _leave_terminal() -> None:
    os.setsid()
    os.chdir("/")
    with open(os.devnull, "r+") as nothing:
        for stream in range(3):
            os.dup2(nothing.fileno(), stream)
