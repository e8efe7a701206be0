from pathlib import Path

from tests.support.docs import ROOT, run_in_shell


def names_in(text):
    lines = (line.partition(":") for line in text.splitlines())
    return {(owner, name) for owner, _, names in lines for name in ["", *names.split()]}


def test_what_is_public_stays_and_grows_only_on_purpose(tmp_path):
    # In a process of its own, since other tests define faults and checks.
    now = names_in(run_in_shell("python -m tests.public.surface", ROOT, tmp_path))
    promised = names_in(Path(__file__).with_name("promised.txt").read_text())
    assert not promised - now, "users' programs and files may hold these names, so they have to keep working"
    assert not now - promised, "if these are to be public for good, add them to promised.txt"
