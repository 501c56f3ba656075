"""Debian under QEMU. It has no route out, and its SSH port is forwarded on loopback only."""

import os
import shlex
import subprocess
import time
from pathlib import Path

from tests.deployment.site import free_port
from tests.needs import find_tool

# Emulation in software is some twenty times slower than the machine, and more on a busy one.
PATIENCE = 600


def eventually(condition, what, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(3)
    return result


class Guest:
    """Boots what scripts/vm-root.sh has built. Changes to the disk end with the process."""

    def __init__(self, scratch):
        self.image, self.port = Path(os.environ["PABTOOL_VM"]), free_port()
        self.console = scratch / "console.log"
        self.ssh_options = [
            *("-F", os.devnull, "-i", str(self.image / "key"), "-o", "HostKeyAlias=guest"),
            *("-o", f"UserKnownHostsFile={self.image / 'known_hosts'}", "-o", "BatchMode=yes"),
            *("-o", "KexAlgorithms=curve25519-sha256"),  # The default takes seconds to emulate.
        ]
        # One connection for each user: an emulated login can outlast the controller's patience.
        self._ssh = scratch / "ssh"
        shared = ["ControlMaster=auto", "ControlPersist=3600", f"ControlPath={scratch}/%r"]
        options = shlex.join(f"-o{option}" for option in shared)
        self._ssh.write_text(f'#!/bin/sh\nexec ssh {options} "$@"\n')
        self._ssh.chmod(0o755)
        network = (
            f"user,id=n,restrict=on,ipv6=off,net=192.0.2.0/24,hostfwd=tcp:127.0.0.1:{self.port}"
        )
        command = [
            *(
                "timeout",
                "3600",
                find_tool("qemu-system-x86_64"),
                "-nodefaults",
                "-display",
                "none",
            ),
            *("-accel", "tcg", "-cpu", "Nehalem", "-smp", "1", "-m", "2048"),
            *("-kernel", "vmlinuz", "-initrd", "initrd.img", "-serial", f"file:{self.console}"),
            *("-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off fsck.mode=skip"),
            *("-drive", "file=root.img,format=raw,if=virtio,snapshot=on"),
            *("-netdev", f"{network}-192.0.2.15:22", "-device", "virtio-net-pci,netdev=n,romfile="),
            *("-device", "virtio-rng-pci"),
        ]
        self._qemu = subprocess.Popen(command, cwd=self.image, stdin=subprocess.DEVNULL)

    def login(self, user):
        """The inventory variables that reach it."""
        return {
            "ansible_host": "127.0.0.1",
            "ansible_port": self.port,
            "ansible_user": user,
            "ansible_ssh_common_args": shlex.join(self.ssh_options),
            "ansible_ssh_executable": str(self._ssh),
            "ansible_ssh_timeout": 120,
            "pab_timeout": PATIENCE,
        }

    def attempt(self, command, user="root", data=b""):
        ssh = [self._ssh, *self.ssh_options, "-oConnectTimeout=20", f"-p{self.port}"]
        ssh.append(f"{user}@127.0.0.1")
        return subprocess.run([*ssh, command], input=data, capture_output=True, timeout=PATIENCE)

    def run(self, command, user="root", data=b""):
        done = self.attempt(command, user, data)
        assert done.returncode == 0, f"{command}: {(done.stdout + done.stderr).decode()}"
        return done.stdout.decode().strip()

    def await_boot(self, former=b""):
        def has_booted():
            assert self._qemu.poll() is None, "QEMU has ended"
            # Until the boot is over, only root may log in.
            done = self.attempt("test ! -e /run/nologin && cat /proc/sys/kernel/random/boot_id")
            return done.stdout != former and done.stdout

        self._boot = eventually(has_booted, f"the boot; see {self.console}")

    def reboot(self):
        self.attempt("systemctl reboot")
        self.await_boot(former=self._boot)

    def probers(self):
        """By install folder, each running prober's process id and user."""
        script = r"""for p in $(grep -las 'prober[.]pyz.serve' /proc/[0-9]*/cmdline); do p=${p%/*}
            echo "${p#/proc/}" "$(stat -c %U $p)" "$(tr '\0' '\n' <$p/cmdline | tail -n 1)"; done"""
        rows = (line.split(" ", 2) for line in self.run(script).splitlines())
        return {os.path.dirname(config): (int(pid), user) for pid, user, config in rows}

    def close(self):
        self._qemu.terminate()
        self._qemu.wait()
