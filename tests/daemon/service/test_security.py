"""TLS, passwords and roles, with the broker configuration that is shipped."""

import contextlib
import getpass
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import trustme

from meetpass.journal import LogEntry
from meetpass_engine.errors import InputError
from tests.support.broker import Mosquitto, free_port
from tests.support.client import Client, eventually
from tests.support.daemon import U, arrives_at, iso, journalled, service_for, write_config
from tests.support.railway import at, delayed

SHIPPED = Path(__file__).parents[3] / "deploy" / "mosquitto"
PASSWORD = "correct-horse"


@contextlib.contextmanager
def shipped_broker(folder, *, name="127.0.0.1", client_certificates=False):
    """Only paths and ports differ from deploy/. Gives the broker, and the address of its TLS listener."""
    broker, tls_port, authority = Mosquitto(folder), free_port(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "clients.pem")
    authority.issue_cert("x", common_name="meetpass").private_key_and_cert_chain_pem.write_to_path(
        folder / "me.pem"
    )
    own = authority.issue_cert(name)
    own.cert_chain_pems[0].write_to_path(folder / "broker.pem")
    own.private_key_pem.write_to_path(folder / "broker.key")
    shutil.copy(SHIPPED / "acl", folder)
    (folder / "passwords").write_text(
        "".join(f"{user}:{PASSWORD}\n" for user in ("meetpass", "feed", "display", "dispatcher"))
    )
    subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True)
    text = re.sub(r"/(etc|var/lib)/mosquitto/(\w+/)?", f"{folder}/", (SHIPPED / "mosquitto.conf").read_text())
    text = text.replace("listener 1883", f"listener {broker.port}")
    text = text.replace("listener 8883", f"listener {tls_port} 127.0.0.1")
    if client_certificates:
        text = re.sub(r"^#(?=\w)", "", text, flags=re.MULTILINE)
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}")
    with broker:
        yield broker, f"mqtts://127.0.0.1:{tls_port}"


def as_user(broker, user, **options):
    return Client(broker.port, user=(user, PASSWORD), **options)


def login(folder, password=PASSWORD):
    (folder / "password").write_text(f"{password}\n")
    return {"username": "meetpass", "password_file": str(folder / "password")}


async def cause_of_failure(logs):
    return (await eventually(lambda: next((line for line in logs if "cause" in line), None)))["cause"]


@pytest.mark.parametrize("client_certificates", [False, True])
async def test_it_works_over_tls(tmp_path, client_certificates):
    with shipped_broker(tmp_path, client_certificates=client_certificates) as (broker, url):
        identity = {"cert_file": "me.pem"} if client_certificates else login(tmp_path)
        config = write_config(tmp_path, url, mqtt={"ca_file": "clients.pem", **identity})
        with as_user(broker, "dispatcher") as dispatcher:
            async with service_for(config) as service:
                await service.ready()
                dispatcher.send(delayed("U", 20, "A"))
                await dispatcher.last(U, arrives_at(64))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("unknown authority", "CERTIFICATE_VERIFY_FAILED"),
        ("wrong name", "mismatch"),
        ("no client certificate", "(?i)certificate|reset|pipe|EOF"),
    ],
)
async def test_a_wrong_certificate_means_no_connection(tmp_path, logs, fault, cause):
    name = "elsewhere.test" if fault == "wrong name" else "127.0.0.1"
    with shipped_broker(tmp_path, name=name, client_certificates=fault == "no client certificate") as (
        _,
        url,
    ):
        trustme.CA().cert_pem.write_to_path(tmp_path / "stranger.pem")
        trusted = "stranger.pem" if fault == "unknown authority" else "clients.pem"
        async with service_for(
            write_config(tmp_path, url, mqtt={"ca_file": trusted, **login(tmp_path)})
        ) as service:
            assert re.search(cause, await cause_of_failure(logs))
            assert not service.connected


def test_an_unreadable_certificate_is_an_error_at_the_start(tmp_path):
    with pytest.raises(InputError, match=r"missing\.pem: mqtt\.ca_file"):
        service_for(write_config(tmp_path, "mqtts://127.0.0.1:1", mqtt={"ca_file": "missing.pem"}))


async def test_a_wrong_password_is_never_logged_and_can_be_mended_without_a_restart(tmp_path, logs):
    with shipped_broker(tmp_path) as (broker, _):
        async with service_for(
            write_config(tmp_path, broker.url, mqtt=login(tmp_path, "wrong-horse"))
        ) as service:
            assert "Not authorized" in await cause_of_failure(logs)
            login(tmp_path)
            await service.ready()
    assert "horse" not in str(logs)


async def test_each_role_can_do_its_own_work_and_no_other(tmp_path):
    order = {"command": "priority", "time": iso(at(-1)), "train": "V", "weight": 2}
    with (
        shipped_broker(tmp_path) as (broker, _),
        as_user(broker, "feed") as feed,
        as_user(broker, "display") as display,
        as_user(broker, "dispatcher") as dispatcher,
    ):
        async with service_for(write_config(tmp_path, broker.url, mqtt=login(tmp_path))) as service:
            await service.ready()
            display.send(delayed("V", 30))
            feed.publish("in/command", order | {"id": "from the feed"})
            dispatcher.publish("out/timetable", {"forged": True})
            feed.send(delayed("U", 20, "A"))
            for client in (display, feed, dispatcher):
                await client.flush()
            dispatcher.publish("in/command", order | {"id": "from the dispatcher"})
            await dispatcher.last("out/command")
            await display.last(U, arrives_at(64))
            delay, priority = journalled(service.settings.state_dir)
    assert (delay.train, priority.id) == ("U", "from the dispatcher")
    assert {"forged": True} not in display.all("out/timetable") and display.all("out/command") == []
    assert set(feed.latest) == {"status"}


async def test_it_works_over_websockets(tmp_path):
    port = free_port()
    lines = (f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4")
    with Mosquitto(tmp_path / "broker", *lines) as broker, Client(broker.port) as client:
        async with service_for(write_config(tmp_path, f"ws://127.0.0.1:{port}")) as service:
            await service.ready()
            client.send(delayed("U", 20, "A"))
            await client.last(U, arrives_at(64))


async def test_only_a_daemon_can_put_an_entry_in_a_desks_name(tmp_path, etcd):
    def record(author):
        entry = LogEntry(time=at(-1), author=author, source="desk", action="acknowledge", subject=author)
        return b'{"kind":"record","sender":"west"}\n' + entry.encoded()

    standby = {"name": "east", "etcd": [etcd.url], "lease_s": 2}
    with (
        shipped_broker(tmp_path) as (broker, _),
        as_user(broker, "dispatcher") as dispatcher,
        as_user(broker, "meetpass") as daemon,
    ):
        async with service_for(
            write_config(tmp_path, broker.url, mqtt=login(tmp_path), standby=standby)
        ) as service:
            await service.ready()
            dispatcher.publish("standby/west", record("north desk"))
            await dispatcher.flush()
            daemon.publish("standby/west", record("west desk"))
            await eventually(lambda: service.logbook.entries)
            assert [entry.author for entry in service.logbook.entries] == ["west desk"]
