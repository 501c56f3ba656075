"""One controller with a TLS connection to each of many probers on loopback, which share processes.

python -m tests.benchmarks.connections [HOSTS [OPEN_FILES]]
"""

import multiprocessing
import resource
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from pabtool import Measurement, Probe, Settings
from pabtool.fleet.authority import Authority
from pabtool.fleet.state import Deployment, Node
from pabtool.prober import server as serving
from pabtool.prober.config import Caps, Config
from pabtool.prober.server import Server
from pabtool.probing import control
from pabtool.probing.control import Controller, in_parallel
from pabtool.probing.live import LiveNetwork
from pabtool.topology.model import Topology

PER_PROCESS = 100


def serve(names, authority, pipe):
    """Real probers on ports that the kernel picks. Each probes the next, in a ring."""
    servers = []
    for name in names:
        keys = authority.own.certificate, authority.node(name).certificate, authority.node(name).key
        config = Config(name, "", "127.0.0.1", None, 0, "127.0.0.1", 0, {}, Caps(), *keys, "")
        servers.append(Server(config))
    ports = [
        (server._listener.getsockname()[1], server.prober.port.socket.getsockname()[1])
        for server in servers
    ]
    for index, server in enumerate(servers):
        peer = (index + 1) % len(names)
        peers = {names[peer]: ("127.0.0.1", ports[peer][1])}
        server.prober.config = replace(server.prober.config, peers=peers)
        threading.Thread(target=server.run, daemon=True).start()
    pipe.send(ports)
    pipe.poll(600)


@contextmanager
def timed(what, count):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(
        f"{what}: {wall:.2f} s; the controller's CPU time, {cpu / count * 1e3:.2f} ms each",
        flush=True,
    )


def measure(deployment, pairs):
    hosts = len(deployment.nodes)
    with closing(Controller(deployment)) as controller:
        with timed(f"Connecting to {hosts} probers", hosts):
            in_parallel(lambda name: controller[name].open(), deployment.nodes)
        held = sum(controller[name].is_open() for name in deployment.nodes)
        print(f"{held} connections are open at once")
        with timed("A request to each", hosts):
            in_parallel(lambda name: controller[name].call("cancel"), deployment.nodes)
    topology = Topology.of((src, dst, [src, dst]) for src, dst in pairs)
    with LiveNetwork(deployment, Settings(epsilon="auto", max_rate="auto"), topology) as network:
        probes = [Probe(path, 100, 200, 20, 1400, "primed", lead=4) for path in range(len(pairs))]
        for what in ("A probe from each, connecting first", "A second probe from each"):
            with timed(what, len(probes)):
                results = [network.measure(probe) for probe in probes]
            print(f"  {sum(isinstance(result, Measurement) for result in results)} were measured")
    print(f"The controller's memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10} MB")


def main():
    # All probers share the controller's cores here, so handshakes wait for each other.
    control.ANSWER_SECONDS = serving.SLOW_SECONDS = 60
    names = [f"h{number}" for number in range(int(sys.argv[1]) if sys.argv[1:] else 1000)]
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4096), most))
    with tempfile.TemporaryDirectory() as folder:
        authority, nodes, pairs, children = Authority(Path(folder)), {}, [], []
        authority.issue(names)
        try:
            for start in range(0, len(names), PER_PROCESS):
                group = names[start : start + PER_PROCESS]
                ours, theirs = multiprocessing.Pipe()
                child = multiprocessing.Process(target=serve, args=(group, authority, theirs))
                child.start()
                children.append((child, ours))
                for name, ports in zip(group, ours.recv(), strict=True):
                    nodes[name] = Node(name, "127.0.0.1", *ports)
                pairs += zip(group, group[1:] + group[:1], strict=True)
            # So that simultaneous connections spread over the processes.
            nodes = {
                name: nodes[name] for n in range(PER_PROCESS) for name in names[n::PER_PROCESS]
            }
            if sys.argv[2:]:
                resource.setrlimit(resource.RLIMIT_NOFILE, (int(sys.argv[2]),) * 2)
            measure(Deployment(Path(folder), nodes), pairs)
        finally:
            for child, _ in children:
                child.kill()
                child.join()


if __name__ == "__main__":
    main()
