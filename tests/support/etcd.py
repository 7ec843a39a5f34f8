"""A real etcd on free loopback ports. Import the `etcd` fixture, or use `Etcd` directly."""

import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.support.broker import free_port

ETCD = shutil.which("etcd")


class Etcd:
    """One member. `options` go on its command line, so they can give it TLS."""

    def __init__(self, folder, *options, scheme="http"):
        if ETCD is None:
            pytest.skip("etcd is not installed")
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.url, peer_url = f"{scheme}://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
        self.process = None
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
        log_path = self.folder / "etcd.log"
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log)
        deadline = time.monotonic() + 60
        while b"ready to serve client requests" not in log_path.read_bytes():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"etcd did not start: {log_path.read_text()}")
            time.sleep(0.01)
        return self

    def stop(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            self.process = None

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()


@pytest.fixture
def etcd(tmp_path):
    with Etcd(tmp_path / "etcd", "--heartbeat-interval=20", "--election-timeout=200") as member:
        yield member
