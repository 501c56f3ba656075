"""Real probers on loopback, for tests: `with loopback_mesh(tmp_path, 3) as mesh:`."""

import io
import shutil
import socket
import subprocess
import sys
import time
import zipfile
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import pabtool.prober
from pabtool import Measurement
from pabtool.fleet.authority import Authority
from pabtool.fleet.state import Deployment, Node
from pabtool.lab import Lab
from pabtool.probing.routes import trace_mesh
from pabtool.topology.build import build_topology
from pabtool.topology.files import save_topology

RELEASE = "e5a362a"
# Linux's default for net.core.rmem_max and wmem_max, which this machine may have raised.
DEFAULT_BUFFERS = "import prober.port; prober.port._BUFFER_BYTES = 212992"
REALTIME = """
import contextlib, os
with contextlib.suppress(OSError):
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
"""


def released_prober():
    """The sources of the released prober by name, or None in a clone without that commit."""
    command = ["git", "archive", "--format=zip", f"{RELEASE}:pabtool/prober"]
    try:
        done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
        archive = zipfile.ZipFile(io.BytesIO(done.stdout))
    except (FileNotFoundError, zipfile.BadZipFile):
        return None
    return {name: archive.read(name) for name in archive.namelist()}


class Mesh:
    """The probers of `deployment`, each in a folder of its own and a child of this process.

    `preludes` has code to run first in some of them, and those in `old` are the released prober.
    """

    def __init__(self, folder, nodes, python=sys.executable, lab=None, preludes=None, old=()):
        self.folder = folder
        self.lab = lab
        self.python = python
        self.deployment = Deployment(folder / "state", {node.name: node for node in nodes})
        self.authority = Authority(self.deployment.state_dir)
        self.processes = {}
        self.deployment.save()
        self.authority.issue(self.deployment.nodes)
        package = Path(pabtool.prober.__file__).parent
        current = {source.name: source.read_bytes() for source in package.glob("*.py")}
        for name in self.deployment.nodes:
            self.home(name).mkdir()
            self.configure(name)
            prelude = (REALTIME if lab else "") + (preludes or {}).get(name, "")
            with zipfile.ZipFile(self.home(name) / "prober.pyz", "w") as app:
                app.writestr("__main__.py", f"{prelude}\nfrom prober.cli import main; main()")
                for file, source in (released_prober() if name in old else current).items():
                    app.writestr(f"prober/{file}", source)

    def configure(self, name):
        home = self.home(name)
        (home / "prober.json").write_text(self.deployment.prober_config(name))
        shutil.copy(self.authority.own.certificate, home / "authority.crt")
        shutil.copy(self.authority.node(name).certificate, home / "node.crt")
        shutil.copy(self.authority.node(name).key, home / "node.key")

    def home(self, name):
        return self.folder / f"node{list(self.deployment.nodes).index(name)}"

    def command(self, name, verb):
        app, config = self.home(name) / "prober.pyz", self.home(name) / "prober.json"
        return [self.python, "-I", "-S", app, verb, "--config", config]

    def start(self, *names):
        for name in names:
            (self.home(name) / "prober.pid").unlink(missing_ok=True)
            launch = partial(self.lab.popen, node=name) if self.lab else subprocess.Popen
            self.processes[name] = launch(self.command(name, "serve"))
        for name in names:
            self._wait_for(name)

    def trace(self):
        routes = (
            self.lab.call(trace_mesh, self.deployment) if self.lab else trace_mesh(self.deployment)
        )
        save_topology(build_topology(routes), self.deployment.topology_file)
        return routes

    def kill(self, *names):
        for name in names:
            process = self.processes.pop(name)
            process.kill()
            process.wait()

    def _wait_for(self, name):
        deadline, pid_file = time.monotonic() + 60, self.home(name) / "prober.pid"
        # The pid is written once both ports are open.
        while not (pid_file.exists() and pid_file.read_text()):
            assert self.processes[name].poll() is None and time.monotonic() < deadline
            time.sleep(0.01)


def loopback_nodes(count, address="127.0.0.1", **fields):
    """Nodes named a, b, c, ... on ports that are free."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with ExitStack() as held:

        def free_port(kind):
            probe = held.enter_context(socket.socket(family, kind))
            probe.bind((address, 0))
            return probe.getsockname()[1]

        return [
            Node(
                name, address, free_port(socket.SOCK_STREAM), free_port(socket.SOCK_DGRAM), **fields
            )
            for name in "abcdefghijklmnop"[:count]
        ]


@contextmanager
def loopback_mesh(folder, nodes=2, python=sys.executable, **variants):
    """Start `nodes` (a count, or a list of `Node`), trace them and save their topology."""
    mesh = Mesh(
        folder, loopback_nodes(nodes) if isinstance(nodes, int) else nodes, python, **variants
    )
    try:
        mesh.start(*mesh.deployment.nodes)
        mesh.trace()
        yield mesh
    finally:
        mesh.kill(*mesh.processes)


@contextmanager
def lab_mesh(folder, spec, **variants):
    """The same on the hosts of a new lab, without Ansible. Probe from `mesh.lab.call(...)`."""
    with Lab(spec, time_limit=300) as lab:
        wiring = lab.wiring
        nodes = [
            Node(host, wiring.probe_address(host), control_host=wiring.ssh_address(host))
            for host in spec.hosts
        ]
        mesh = Mesh(folder, nodes, lab=lab, **variants)
        mesh.start(*spec.hosts)
        mesh.trace()
        yield mesh
    for process in mesh.processes.values():
        process.wait()


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def measured(network, probe, windows=1):
    """The first measurement with that many windows. On a busy machine stalls spoil some."""
    for _ in range(200):
        result = network.measure(probe)
        if not isinstance(result, Measurement):
            assert result.kind == "void", result
        elif len(result.z) >= windows:
            return result
    raise AssertionError(f"every probe was spoiled, the last so: {result}")


def echoed(network, pairs):
    """The echoes of one round, in the order of their paths."""
    network.start_echoes([network.topology.index(*pair) for pair in pairs])
    deadline = time.monotonic() + 30
    while not (echoes := network.echoes()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return sorted(echoes, key=lambda echo: echo.path)
