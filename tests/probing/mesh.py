"""Real probers on loopback, for tests: `with loopback_mesh(tmp_path, 3) as mesh:`."""

import shutil
import socket
import subprocess
import sys
import time
import zipfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pabtool.prober
from pabtool.deployment.authority import Authority
from pabtool.deployment.state import Deployment, Node
from pabtool.probing.routes import trace_mesh
from pabtool.topology.build import build_topology
from pabtool.topology.files import save_topology


class Mesh:
    """The probers of `deployment`, each in a folder of its own and a child of this process."""

    def __init__(self, folder, nodes, python=sys.executable):
        self.folder = folder
        self.python = python
        self.deployment = Deployment(folder / "state", {node.name: node for node in nodes})
        self.authority = Authority(self.deployment.state_dir)
        self.processes = {}
        self.deployment.save()
        self.authority.issue(self.deployment.nodes)
        with zipfile.ZipFile(folder / "prober.pyz", "w") as app:
            app.writestr("__main__.py", "from prober.cli import main; main()")
            for source in Path(pabtool.prober.__file__).parent.glob("*.py"):
                app.write(source, f"prober/{source.name}")
        for name in self.deployment.nodes:
            home = self.home(name)
            home.mkdir()
            (home / "prober.json").write_text(self.deployment.prober_config(name))
            shutil.copy(self.authority.own.certificate, home / "authority.crt")
            shutil.copy(self.authority.node(name).certificate, home / "node.crt")
            shutil.copy(self.authority.node(name).key, home / "node.key")

    def home(self, name):
        return self.folder / f"node{list(self.deployment.nodes).index(name)}"

    def command(self, name, verb):
        config = self.home(name) / "prober.json"
        return [self.python, "-I", "-S", self.folder / "prober.pyz", verb, "--config", config]

    def start(self, *names):
        for name in names:
            self.processes[name] = subprocess.Popen(self.command(name, "serve"))
        for name in names:
            self._wait_for(name)

    def kill(self, *names):
        for name in names:
            process = self.processes.pop(name)
            process.kill()
            process.wait()

    def _wait_for(self, name):
        deadline = time.monotonic() + 60
        while True:
            try:
                return socket.create_connection(self.deployment.nodes[name].control_address).close()
            except ConnectionRefusedError:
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
def loopback_mesh(folder, nodes=2, python=sys.executable):
    """Start `nodes` (a count, or a list of `Node`), trace them and save their topology."""
    mesh = Mesh(folder, loopback_nodes(nodes) if isinstance(nodes, int) else nodes, python)
    try:
        mesh.start(*mesh.deployment.nodes)
        save_topology(build_topology(trace_mesh(mesh.deployment)), mesh.deployment.topology_file)
        yield mesh
    finally:
        mesh.kill(*mesh.processes)
