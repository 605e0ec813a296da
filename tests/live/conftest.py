import asyncio
import inspect
import subprocess

import pytest

from tests.live.harness import Site


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if inspect.iscoroutinefunction(test := pyfuncitem.obj):
        asyncio.run(test(**{name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}))
        return True
    return None


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site
    for proxy in site.proxies:
        assert "Traceback" not in proxy.logged, proxy.logged


@pytest.fixture(scope="session")
def pki(require, tmp_path_factory):
    """ca signs `ours`, which is good for 127.0.0.1, and `nameless`. `stranger` signs itself."""
    folder = tmp_path_factory.mktemp("pki")

    def make(name, *options):
        command = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run([require("openssl"), *command.split(), *files, *options], cwd=folder, check=True)

    signed, named = ["-CA", "ca.pem", "-CAkey", "ca.key"], ["-addext", "subjectAltName=IP:127.0.0.1"]
    make("ca")
    make("ours", *signed, *named)
    make("nameless", *signed)
    make("stranger", *named)
    return folder
