import os
import subprocess
import sys
import xml.etree.ElementTree as ET

import pytest

from tests.support.command import hil_command

SCENARIO = """
duration = 5
trajectory.kind = "still"
devices.gps.model = "em-411"
checks = [{kind = "position", max = 1}]
"""
DUT = r"""
import sys
for line in open(sys.argv[1], "rb"):
    print('{"north": 0.5, "east": 0}\n=1+1<b>&\x1b[2J\x00')
"""
SUITE = """
def test_passes(hil):
    run = hil.run("near.hil.toml")
    run.assert_passed()
    assert run.errors.horizontal.max() == 0.5
    assert {"t", "north", "lat"} <= set(run.truth) & set(run.estimates)

def test_fails(hil):
    hil.run("near.hil.toml", checks=[{"kind": "position", "max": 0.25}]).assert_passed()

def test_cannot_be_judged(hil):
    hil.run("near.hil.toml", faults=["gps:drop,frames=[ZDA]"]).assert_passed()
"""


def run_pytest(folder, *arguments):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize("workers", ["0", "2"])
def test_a_suite_passes_fails_and_errs_with_its_evidence(tmp_path, workers):
    (tmp_path / "suite").mkdir()
    (tmp_path / "suite" / "near.hil.toml").write_text(SCENARIO)
    (tmp_path / "suite" / "strict.hil.toml").write_text(SCENARIO.replace("max = 1", "max = 0.1"))
    (tmp_path / "suite" / "typo.hil.toml").write_text(SCENARIO.replace("max", "mxa"))
    (tmp_path / "suite" / "test_it.py").write_text(SUITE)
    (tmp_path / "dut.py").write_text(DUT)
    options = [f"--hil-dut={sys.executable} dut.py {{gps}}", "--hil-seed=9", "--hil-out=out", "--junitxml=junit.xml"]
    done = run_pytest(tmp_path, "suite", "-n", workers, *options)

    assert "2 failed, 2 passed, 2 errors" in done.stdout, done.stdout
    assert "FAIL position.max 0.5 m > 0.1 m at t=" in done.stdout
    assert "\x1b" not in done.stdout
    assert len(list((tmp_path / "out").glob("*/result.json"))) == 5

    cases = {case.get("name"): case for case in ET.parse(tmp_path / "junit.xml").iter("testcase")}
    outcomes = {name: [child.tag for child in case if child.tag != "properties"] for name, case in cases.items()}
    assert outcomes == {
        "near": [],
        "strict": ["failure"],
        "typo": ["error"],
        "test_passes": [],
        "test_fails": ["failure"],
        "test_cannot_be_judged": ["error"],
    }
    figures = {each.get("name"): each.get("value") for each in cases["test_fails"].iter("property")}
    assert figures == {"hil.seed": "9", "hil.verdict": "fail", "hil.position.max": "0.5"}
    assert r"=1+1<b>&\x1b[2J\x00" in cases["strict"].find("failure").text
    assert f"Run folder: {tmp_path / 'out'}" in cases["strict"].find("failure").text
    assert "Repeat: pytest suite/test_it.py::test_fails" in cases["test_fails"].find("failure").text

    repeat = cases["strict"].find("failure").text.partition("Repeat: hil ")[2]
    again = subprocess.run(
        f"{sys.executable} -m hil {repeat} --out again", shell=True, cwd=tmp_path, capture_output=True
    )
    assert again.returncode == 1
    assert b"seed 9" in again.stdout


def test_the_plugin_loads_nothing_until_it_is_used(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\ndef test_it():\n    assert not {'numpy', 'pydantic', 'hil.runner'} & set(sys.modules)\n"
    )
    assert run_pytest(tmp_path).returncode == 0


def test_the_starter_suite_passes(tmp_path):
    assert hil_command("new", "boat", cwd=tmp_path).returncode == 0
    done = run_pytest(tmp_path)
    assert "1 passed" in done.stdout, done.stdout
