"""A real Mosquitto on a free loopback port. Import the `broker` fixture, or use `Mosquitto` directly."""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Server:
    """A program that a test starts, with a log in which it says when it is ready."""

    process = None

    def run(self, command, log_path, ready):
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        deadline = time.monotonic() + 60
        while ready not in log_path.read_bytes():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"{command[0]} did not start: {log_path.read_text()}")
            time.sleep(0.01)
        return self

    def restart(self):
        self.stop()
        self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()


class Mosquitto(Server):
    """`lines` go into the configuration after the listener, so they can give it TLS, passwords or an ACL."""

    def __init__(self, folder, *lines, persistence=False, anonymous=True, queue=1_000_000):
        if MOSQUITTO is None:
            pytest.skip("Mosquitto is not installed")
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.host, self.port = "127.0.0.1", free_port()
        self.url = f"mqtt://{self.host}:{self.port}"
        settings = [
            f"user {getpass.getuser()}",
            f"persistence {str(persistence).lower()}",
            f"persistence_location {self.folder}/",
            f"allow_anonymous {str(anonymous).lower()}",
            # By default Mosquitto drops what does not fit in a queue of 1,000, and tells no one.
            f"max_queued_messages {queue}",
            "max_inflight_messages 1000",
            "set_tcp_nodelay true",
            f"listener {self.port} {self.host}",
            *lines,
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")

    def start(self):
        command = [MOSQUITTO, "-c", self.folder / "mosquitto.conf"]
        return self.run(command, self.folder / "mosquitto.log", b" running")

    def stop(self):
        """An orderly stop, at which a persistent broker saves its sessions."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait(60)
            self.process = None

    def reload(self):
        """It reads its settings and its ACL again."""
        self.process.send_signal(signal.SIGHUP)


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as mosquitto:
        yield mosquitto
