"""A control connection through SSH."""

import socket
import subprocess
import tempfile
from typing import IO

_SSH_SECONDS = 10.0


class Tunnel:
    """`ssh -W`, whose standard streams are the far end of `socket`."""

    def __init__(self, ssh: tuple[str, ...], target: tuple[str, int]) -> None:
        command = [ssh[0], "-W", "{}:{}".format(*target), "-o", "BatchMode=yes", *ssh[1:]]
        self._errors: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115
        self.socket, far_end = socket.socketpair()
        self.socket.settimeout(_SSH_SECONDS)
        with far_end:
            # In a session of its own, Ctrl-C leaves it to the controller to finish first.
            self.process = subprocess.Popen(
                command,
                stdin=far_end.fileno(),
                stdout=far_end.fileno(),
                stderr=self._errors,
                start_new_session=True,
            )

    def complaint(self) -> str:
        self._errors.seek(0)
        return "; ".join(self._errors.read(4096).decode(errors="replace").strip().splitlines()[-2:])

    def close(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(1)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._errors.close()
