import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Small arrays gain nothing from more threads, and idle ones spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Debian keeps gpsd and ser2net there.
os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
# Both would otherwise announce themselves on the machine's D-Bus.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/dev/null/no-bus"
# A job that a shell starts in the background ignores Ctrl-C, and so would the commands that tests press it for.
signal.signal(signal.SIGINT, signal.default_int_handler)

IN_CI = os.environ.get("CI") == "true"


@pytest.fixture(scope="session")
def shared():
    """The folder of real captures and data sets beside the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "captures").is_dir():
        pytest.skip("the real captures and data sets in ../shared are absent")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if IN_CI and report.skipped:
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI: {report.longrepr}"
    return report
