"""Outside programs that some tests need. .ci/debian-packages.txt lists their packages."""

import shutil

import pytest

FIRMWARE_TOOLS = ("make", "arm-none-eabi-gcc", "qemu-system-arm")


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)}")
