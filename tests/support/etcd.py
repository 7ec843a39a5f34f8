"""A real etcd on free loopback ports. Import the `etcd` fixture, or use `Etcd` directly."""

import shutil
from pathlib import Path

import pytest

from tests.support.broker import Server, free_port

ETCD = shutil.which("etcd")


class Etcd(Server):
    """One member. `options` go on its command line, so they can give it TLS."""

    def __init__(self, folder, *options, scheme="http"):
        if ETCD is None:
            pytest.skip("etcd is not installed")
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.url, peer_url = f"{scheme}://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
        self._command = [
            ETCD,
            f"--data-dir={self.folder / 'data'}",
            f"--listen-client-urls={self.url}",
            f"--advertise-client-urls={self.url}",
            f"--listen-peer-urls={peer_url}",
            f"--initial-advertise-peer-urls={peer_url}",
            f"--initial-cluster=default={peer_url}",
            *options,
        ]

    def start(self):
        return self.run(self._command, self.folder / "etcd.log", b"ready to serve client requests")

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None


@pytest.fixture
def etcd(tmp_path):
    with Etcd(tmp_path / "etcd", "--heartbeat-interval=20", "--election-timeout=200") as member:
        yield member
