import errno
import os
import time
from pathlib import Path

import pytest

from pabtool import Probe, Settings
from pabtool.prober.machine import describe_machine
from pabtool.probing.control import Connection
from pabtool.probing.live import LiveNetwork
from tests.probing.mesh import loopback_mesh


@pytest.fixture(scope="module")
def mesh(tmp_path_factory):
    with loopback_mesh(tmp_path_factory.mktemp("mesh"), 6) as mesh:
        yield mesh


@pytest.mark.parametrize(
    ("describe", "most"),
    [
        (lambda name: {"machine": "one", "senders": 1}, 1),
        (lambda name: {"machine": "one", "senders": 2}, 2),
        (lambda name: {"machine": name, "senders": 1}, 3),
        (lambda name: {"machine": None}, 3),
    ],
)
def test_only_probers_on_one_machine_take_turns(mesh, monkeypatch, describe, most):
    ask, greet, sending, seen = Connection.ask, Connection._greet, set(), []

    def greet_as(connection):
        greet(connection)
        assert connection.hello["machine"] == describe_machine()["machine"]
        connection.hello |= describe(connection.node.name)

    def slow_ask(connection, op, *answers, **fields):
        if op == "send":
            sending.add(connection)
            time.sleep(0.3)
            seen.append(len(sending))
            sending.remove(connection)
        return ask(connection, op, *answers, **fields)

    monkeypatch.setattr(Connection, "_greet", greet_as)
    monkeypatch.setattr(Connection, "ask", slow_ask)
    with LiveNetwork(mesh.deployment, Settings()) as network:
        network.measure_many(
            [Probe(network.topology.index(*p), 10, 40) for p in ("ab", "cd", "ef")]
        )
    assert (len(seen), max(seen)) == (3, most)


def test_a_core_is_left_free_unless_senders_cannot_be_interrupted(monkeypatch):
    def described(cores, policy):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: cores)
        stat = f"7 (a) b) S {'0 ' * 37}{policy} 0".encode()
        monkeypatch.setattr(Path, "read_bytes", lambda _: stat)
        return describe_machine()

    alone, other = (described({core}, os.SCHED_OTHER) for core in (0, 1))
    assert alone["senders"] == 1 and alone["machine"] != other["machine"]
    assert described({0, 1, 2}, os.SCHED_OTHER)["senders"] == 2
    assert described({0, 1, 2}, os.SCHED_RR)["senders"] == 3


def test_the_machine_is_described_on_musl(monkeypatch):
    def missing(_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    usual = describe_machine()
    monkeypatch.setattr(os, "sched_getscheduler", missing)
    assert describe_machine() == usual and usual["senders"] >= 1
