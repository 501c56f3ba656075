import os

import pytest

from tests.deployment.site import Site
from tests.vm.guest import Guest


@pytest.fixture(scope="session")
def guest(tmp_path_factory):
    if "PABTOOL_VM" not in os.environ:
        pytest.fail("run these with `make test-vm`, which builds the machine")
    guest = Guest(tmp_path_factory.mktemp("vm"))
    try:
        guest.await_boot()
        yield guest
    finally:
        guest.close()


@pytest.fixture(scope="module")
def site(guest, tmp_path_factory):
    """Its probers share the guest and probe over its loopback; control goes through SSH."""
    site = Site(tmp_path_factory.mktemp("site"))
    site.variables = {"pab_probe_address": "127.0.0.1", "pab_control": "ssh"}
    yield site
    if site.state.exists():  # The next module finds the guest as it was.
        site.play("undeploy")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.failed and (guest := (item.funcargs or {}).get("guest")):
        said = guest.attempt("journalctl -o cat -n 60 -u 'pabtool*' -u 'user@*'; journalctl -n 20")
        report.sections.append(("the guest's journal", said.stdout.decode(errors="replace")))
    return report
