import json
import subprocess
import threading
from contextlib import suppress
from xmlrpc.client import Fault
from xmlrpc.server import SimpleXMLRPCRequestHandler, SimpleXMLRPCServer

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pabtool.deployment.ansible import ansible_command, ansible_environment
from pabtool.errors import PabError
from pabtool.inventory.plcapi import slice_inventory
from tests.conftest import ROOT
from tests.inventory.samples import assert_plain


class Central:
    """PLCAPI's two calls. Each takes auth, a list of ids or names, and the fields to return."""

    def __init__(self):
        self.slices = [{"name": "my_slice", "node_ids": [1, 2, 3]}, {"name": "new", "node_ids": []}]
        self.nodes = [
            {"node_id": i, "hostname": f"pl{i}.example", "boot_state": state}
            for i, state in enumerate(["boot", "boot", "safeboot", "boot"])
        ]

    def GetSlices(self, auth, wanted, fields):
        return self.select(auth, self.slices, "name", wanted, fields)

    def GetNodes(self, auth, wanted, fields):
        return self.select(auth, self.nodes, "node_id", wanted, fields)

    def select(self, auth, table, key, wanted, fields):
        if auth != {"AuthMethod": "password", "Username": "me@example.org", "AuthString": "right"}:
            raise Fault(103, "Failed to authenticate call")
        return [{field: row[field] for field in fields} for row in table if row[key] in wanted]


class Handler(SimpleXMLRPCRequestHandler):
    rpc_paths = ("/PLCAPI/",)


@pytest.fixture
def central():
    with SimpleXMLRPCServer(("127.0.0.1", 0), Handler, logRequests=False) as server:
        api = Central()
        server.register_instance(api)
        api.environment = {
            "PLC_URL": f"http://127.0.0.1:{server.server_address[1]}/PLCAPI/",
            "PLC_USER": "me@example.org",
            "PLC_PASSWORD": "right",
            "PLC_SLICE": "my_slice",
        }
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield api
        server.shutdown()


def test_ansible_lists_the_booted_nodes_of_the_slice(central):
    script = ROOT / "inventory/examples/planetlab-slice.sh"
    listing = subprocess.check_output(
        [*ansible_command("inventory"), "-i", script, "--list"],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=ansible_environment() | central.environment,
    )
    assert json.loads(listing)["probers"]["hosts"] == ["pl1.example", "pl3.example"]
    assert "my_slice" in str(
        json.loads(listing)["_meta"]["hostvars"]["pl1.example"]["ansible_user"]
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"PLC_PASSWORD": "wrong"}, "Failed to authenticate"),
        ({"PLC_PASSWORD": ""}, "set PLC_PASSWORD"),
        ({"PLC_SLICE": "other"}, "no slice other"),
        ({"PLC_SLICE": "new"}, "has no nodes"),
        ({"PLC_URL": "ftp://127.0.0.1/"}, "https://"),
    ],
)
def test_failures_name_the_remedy_and_never_the_password(central, change, cause):
    with pytest.raises(PabError, match=cause) as failure:
        slice_inventory(central.environment | change)
    assert "wrong" not in str(failure.value)


ANSWERS = st.recursive(
    st.integers(-9, 9) | st.sampled_from(["boot", "a.example", "{{x}}", ""]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.fixed_dictionaries({"hostname": inner}, optional={"boot_state": inner})
    ),
    max_leaves=5,
)


@settings(
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(ANSWERS)
def test_any_answer_gives_plain_hosts_or_an_error(central, answer):
    central.GetNodes = lambda *_: answer
    with suppress(PabError):
        assert_plain(slice_inventory(central.environment))
