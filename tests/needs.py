import os

import pytest


def missing(what):
    """The test skips, or fails in CI, which provides everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)
