import logging

import pytest
from structlog.testing import capture_logs

from tests.support.broker import broker  # noqa: F401
from tests.support.client import Client
from tests.support.daemon import service_for, write_config
from tests.support.etcd import etcd  # noqa: F401


@pytest.fixture
def config(tmp_path, broker):  # noqa: F811
    return write_config(tmp_path, broker.url)


@pytest.fixture
def client(broker):  # noqa: F811
    with Client(broker.port) as client:
        yield client


@pytest.fixture
async def service(config):
    async with service_for(config) as service:
        await service.ready()
        yield service


@pytest.fixture
def logs(caplog):
    caplog.set_level(logging.INFO, "meetpass")
    with capture_logs() as lines:
        yield lines
