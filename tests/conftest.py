import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.data import DataSetAbsent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Keeps binary data out of tests' names, on which CI's processes must agree: archives hold the time."""
    return argname if isinstance(val, bytes) and not val.isascii() else None


def _forbid_skip(report):
    """With MEETPASS_NO_SKIP set, as in CI, what is skipped has failed."""
    if report.skipped and os.environ.get("MEETPASS_NO_SKIP"):
        report.outcome = "failed"
        report.longrepr = f"skipping is not allowed here: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    report = yield
    return report if call.excinfo and call.excinfo.errisinstance(DataSetAbsent) else _forbid_skip(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _forbid_skip((yield))
