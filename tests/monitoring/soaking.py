"""`pabtool monitor` in a lab, with faults done to it and its promises checked after each round."""

import os
import random
import subprocess
import time
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from itertools import permutations
from pathlib import Path
from unittest import mock

from pabtool import PabError, Run
from pabtool.lab import Lab, linux
from pabtool.query.view import View
from pabtool.store.snapshot import Snapshot
from tests.lab.support import PABTOOL, pabtool, processes_naming, star, wait_until

LIMIT_SECONDS = 60
"""For a dead path to stop reading as current, and for every path to recover."""
HOSTS = ("h1", "h2", "h3", "h4")
NETWORK_FAULTS = ("kill_prober", "cut_link", "block_pair")
CONTROLLER_FAULTS = ("step_clock", "kill_controller", "fill_disk")
DEPLOYS = ("add_or_remove_host", "renew_keys")

# The machine's clock is not ours to set, so the monitor's Python is given one that can step.
STEPPING_CLOCK = """
import pathlib, time
real, step = time.time, pathlib.Path(__file__).with_name("step")
time.time = lambda: real() + float(step.read_text())
time.time_ns = lambda: int(time.time() * 1e9)
"""


@contextmanager
def soaking(folder, seed=0, settings=("budget=20",)):
    """Three of four hosts are deployed, and the run is on a disk of its own."""
    with Lab(star(20, 50, 80, 80), time_limit=7200) as lab, ExitStack() as stack:
        lab.list_host("h4", False)
        pabtool(lab, "deploy")
        (disk := folder / "disk").mkdir()
        mount = f"from {linux.__name__} import mount; import sys; "
        mount += "mount('tmpfs', sys.argv[1], 'tmpfs', options='size=200m'); print(flush=True)"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [PABTOOL[0], "-c", f"{mount}; sys.stdin.read()", disk]
        holder = stack.enter_context(lab.popen(command, node="core", **pipes))
        assert holder.stdout.readline()
        # Only the lab has the disk mounted, so it is seen through one of the lab's processes.
        soak = Soak(lab, folder, Path(f"/proc/{holder.pid}/root{disk}"), seed, settings)
        stack.callback(soak.stop)
        soak.start()
        soak.recover()
        yield soak


class Soak:
    """A fault is a context that gives the paths it has killed, and mends them at its end."""

    def __init__(self, lab, folder, disk, seed, settings):
        self.lab, self.folder, self.disk, self.run = lab, folder, disk, disk / "run"
        self.random, self.hosts, self.step = random.Random(seed), list(HOSTS[:3]), 0.0
        self.command = [*PABTOOL, "monitor", "-o", folder / "disk" / "run", "--serve", ":9478"]
        self.command += [f"--set={setting}" for setting in settings]
        self.stored, self.worst = {}, {}
        (folder / "sitecustomize.py").write_text(STEPPING_CLOCK)
        (folder / "step").write_text("0")

    def start(self):
        with (self.folder / "log").open("a") as log:
            path = os.pathsep.join(filter(None, [str(self.folder), os.environ.get("PYTHONPATH")]))
            environment = os.environ | {"PYTHONPATH": path}
            self.monitor = self.lab.popen(self.command, stderr=log, env=environment)

    def stop(self):
        self.monitor.kill()
        self.monitor.wait()
        wait_until(lambda: not processes_naming(self.folder / "disk" / "run"), "the monitor to die")

    def view(self):
        assert self.monitor.poll() is None, (self.folder / "log").read_text()[-3000:]
        try:
            snapshot = Snapshot.load(self.run)
        except PabError:
            return None
        with mock.patch("time.time", return_value=time.time() + self.step):
            return View(snapshot)

    def current(self):
        view = self.view()
        return {(e.src, e.dst) for e in view.estimates if e.current} if view else set()

    @contextmanager
    def timing(self, what):
        start = time.monotonic()
        yield
        self.note(what, time.monotonic() - start)

    def note(self, what, seconds):
        self.worst[what] = max(self.worst.get(what, 0), seconds)

    def next_snapshot(self):
        """One that is written from now on."""
        before = (view := self.view()) and view.snapshot.progress.written

        def written():
            return (view := self.view()) and view.snapshot.progress.written != before and view

        return wait_until(written, "a snapshot", LIMIT_SECONDS).snapshot

    def recover(self):
        """Every path is current, and every host has been heard from since the call."""
        since = self.next_snapshot().progress.time

        def recovered():
            seen = {
                node.host for node in self.view().snapshot.nodes if (node.last_seen or 0) > since
            }
            return seen >= set(self.hosts) and self.current() == set(permutations(self.hosts, 2))

        wait_until(recovered, "every path to recover", LIMIT_SECONDS)

    def check_stored(self):
        """Every row that an earlier check saw is still there."""
        for table in ("observations", "probes", "echoes", "estimates", "events"):
            rows = Run(self.run).table(table, ["seq", "time", "src", "dst"])
            if (before := self.stored.get(table)) is not None and len(before):
                assert rows.head(len(before)).equals(before), f"{table} lost rows"
            self.stored[table] = rows

    def draw(self):
        """Up to three faults at once. A deploy would itself mend or trip over a network fault."""
        deploying = self.random.random() < 0.25
        first = self.random.choice(DEPLOYS if deploying else NETWORK_FAULTS)
        others = set(CONTROLLER_FAULTS if deploying else NETWORK_FAULTS + CONTROLLER_FAULTS)
        more = self.random.sample(sorted(others - {first}), self.random.randint(0, 2))
        return [first, *more]

    def round(self, faults, hold=0):
        """Once every dead path reads so, it must go on doing so for `hold` seconds."""
        self.check_stored()
        with ExitStack() as mend:
            dead = set().union(*(mend.enter_context(getattr(self, name)()) for name in faults))
            self.await_death(dead, hold)
        with self.timing("recovery after a deploy" if set(faults) & set(DEPLOYS) else "recovery"):
            self.recover()
        self.check_stored()

    def await_death(self, dead, hold):
        start = last_current = time.monotonic()
        while (alive := dead & self.current()) or (dead and time.monotonic() < last_current + hold):
            last_current = time.monotonic() if alive else last_current
            assert last_current - start < LIMIT_SECONDS, f"{alive} are dead, and read as current"
            time.sleep(0.1)
        self.note("a dead path read as current", last_current - start)

    def paths_of(self, host):
        return {pair for pair in permutations(self.hosts, 2) if host in pair}

    @contextmanager
    def kill_prober(self):
        host = self.random.choice(self.hosts)
        (pid_file,) = self.lab.home(host).glob("*/prober.pid")
        self.lab.run(["sh", "-c", f"kill -9 {int(pid_file.read_text().split()[0])}"], check=True)
        yield self.paths_of(host)
        ssh = ["ssh", "-F", self.lab.folder / "ssh_config", host, os.path.realpath(PABTOOL[0])]
        start = [pid_file.with_name("prober.pyz"), "start", "--config"]
        command = [*ssh, "-I", *start, pid_file.with_name("prober.json")]
        self.lab.run(command, check=True, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)

    @contextmanager
    def cut_link(self):
        host = self.random.choice(self.hosts)
        self.lab.set_link(f"r{host[1:]}", "core", cut=True)
        yield self.paths_of(host)
        self.lab.set_link(f"r{host[1:]}", "core", cut=False)

    @contextmanager
    def block_pair(self):
        pair = tuple(self.random.sample(self.hosts, 2))
        self.lab.block(*pair)
        yield {pair}
        self.lab.block(*pair, False)

    @contextmanager
    def step_clock(self):
        self.step += self.random.choice([-3600, -40, 40, 3600])
        (self.folder / "step.new").write_text(str(self.step))
        (self.folder / "step.new").replace(self.folder / "step")
        yield set()

    @contextmanager
    def kill_controller(self):
        self.stop()
        with self.timing("restart after kill -9"):
            self.start()
            if not (self.disk / "ballast").exists():
                self.next_snapshot()
                pabtool(self.lab, "query", "http://127.0.0.1:9478")
        yield set()

    @contextmanager
    def fill_disk(self):
        self.next_snapshot()
        with (self.disk / "ballast").open("wb", buffering=0) as ballast, suppress(OSError):
            while True:
                ballast.write(bytes(65536))
        wait_until(lambda: "disk is full" in "".join(self.view().snapshot.notes), "the pause")
        yield set()
        (self.disk / "ballast").unlink()

    def add_or_remove_host(self):
        full = len(self.hosts) == len(HOSTS)
        return self._deploy(self.random.sample(HOSTS, 3) if full else HOSTS)

    def renew_keys(self):
        return self._deploy(self.hosts, "--renew")

    def swap_host_and_renew(self):
        """All that a deploy can change, for the price of one."""
        return self._deploy(HOSTS[1:], "--renew")

    def _deploy(self, hosts, *words):
        for host in HOSTS:
            self.lab.list_host(host, host in hosts)
        pabtool(self.lab, "deploy", *words)
        before, self.hosts = self.hosts, list(hosts)
        return nullcontext(set(permutations(before, 2)) - set(permutations(hosts, 2)))
