import os
import sys
from pathlib import Path

from driftplane.lab.programs import Program
from tests.needs import missing

FAUCET = Path(sys.prefix, "faucet", "bin", "faucet")


def need_faucet():
    if not FAUCET.exists():
        missing("Faucet is not installed: `make test` does that")


def start_faucet(folder, port, page):
    """It reads faucet.yaml in the folder."""
    need_faucet()
    environment = os.environ | {
        "PATH": f"{FAUCET.parent}:{os.environ['PATH']}",
        "FAUCET_CONFIG": str(folder / "faucet.yaml"),
        "FAUCET_LOG": str(folder / f"faucet{port}.log"),
        "FAUCET_EXCEPTION_LOG": str(folder / "faucet-exceptions.log"),
        "FAUCET_PROMETHEUS_ADDR": "127.0.0.1",
        "FAUCET_PROMETHEUS_PORT": str(page),
    }
    flags = "--ryu-ofp-listen-host=127.0.0.1", f"--ryu-ofp-tcp-listen-port={port}"
    return Program([FAUCET, *flags], folder / f"faucet{port}.out", environment)
