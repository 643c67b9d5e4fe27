"""Settings for the whole suite."""

import os

import pytest
from hypothesis import settings

# Kernels compile on first use, so no example may be timed.
settings.register_profile("mpiapp", deadline=None, derandomize=True, database=None)
settings.load_profile("mpiapp")


def _fail_if_skipped(report):
    """A user may lack a system package. CI installs them all, so there a skip hides a test."""
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"Skipped in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))
