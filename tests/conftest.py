import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from driftplane.cli.app import main
from driftplane.cli.output import COMPILING
from driftplane.lab.programs import find
from tests.needs import missing

# No deadline, because a first example may have to compile.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

# These run real programs against the clock, or the proxy that those need compiled, so one process takes them in turn.
LIVE = {"calibration", "cluster", "export", "lab", "live", "proxy"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        folder = item.path.parent.name
        item.add_marker(pytest.mark.xdist_group("live" if folder in LIVE else folder))


@pytest.fixture(scope="session")
def shared_data():
    """Other people's sample files, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public sample files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def require():
    return lambda program: find(program) or missing(f"{program} is not installed")


@pytest.fixture
def page(require):
    """A tab in headless Chromium."""
    from playwright.sync_api import sync_playwright

    chromium = require("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield browser.new_page()
        browser.close()


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.status == 0, self.stderr
        return json.loads(self.stdout, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def without_compiling(stderr):
    """Whether a command has to compile depends on the tests before it."""
    return stderr.replace(f"{COMPILING}\n", "")


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        stdout, stderr = capsys.readouterr()
        return Outcome(stop.value.code or 0, stdout, without_compiling(stderr))

    return run
