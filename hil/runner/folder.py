"""Output folders. The rig writes only into one that is new, empty or its own, and only one run does at a time."""

import fcntl
import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.checks.judgement import Judgement
from hil.errors import InputError, RigError
from hil.recording.file import is_recording
from hil.recording.recording import Recording
from hil.report.csv_file import write_csv
from hil.report.result import result_table
from hil.report.run_page import run_page
from hil.report.text import log_line

RECORDING = "recording.mcap"
NEW_RECORDING = "recording.mcap.new"
_DERIVED = ("result.json", "truth.csv", "estimates.csv", "dut.log", "report.html")


def holds_a_run(folder: Path) -> bool:
    return is_recording(folder / RECORDING) or is_recording(folder / NEW_RECORDING)


def check_claimable(folder: Path, is_ours: Callable[[Path], bool] = holds_a_run) -> None:
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, and --out needs a folder")
        if folder.exists() and any(folder.iterdir()) and not is_ours(folder):
            raise InputError(f"{folder}: holds files that this command did not write; name a new or empty folder")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def refuse_to_replace(inputs: Iterable[Path], folder: Path, names: Collection[str] = _DERIVED) -> None:
    for path in inputs:
        if path.parent == folder.resolve() and path.name in names:
            raise InputError(f"--out {folder}: its {path.name} is read by this scenario; name another folder")


@contextmanager
def claimed(folder: Path, is_ours: Callable[[Path], bool] = holds_a_run) -> Iterator[None]:
    """Make the folder and lock it. One that was made here and is still empty at the end goes again."""
    check_claimable(folder, is_ours)
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    try:
        if not os.access(folder, os.W_OK):
            raise InputError(f"{folder}: is not writable")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another run is writing to it") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)
        if is_new:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RigError(f"{error.filename or folder}: cannot be written: {error.strerror}") from error


def replace_earlier_run(folder: Path) -> None:
    """Called once the new run is under way, so that bad input costs nobody the last one."""
    if (folder / NEW_RECORDING).exists():
        with writing(folder):
            for name in _DERIVED:
                (folder / name).unlink(missing_ok=True)
            (folder / NEW_RECORDING).replace(folder / RECORDING)


def write_results(folder: Path, recording: Recording, judgement: Judgement, wall_time_s: Callable[[], float]) -> None:
    with writing(folder):
        if recording.truth.knows():
            write_csv(folder / "truth.csv", recording.truth.table())
        write_csv(folder / "estimates.csv", recording.estimates.table())
        with (folder / "dut.log").open("w", encoding="utf-8") as log:
            log.writelines(f"{log_line(t_ns, line)}\n" for t_ns, line in recording.log())
        (folder / "report.html").write_text(run_page(recording, judgement), encoding="utf-8")
        result = result_table(recording, judgement, round(wall_time_s(), 3))
        (folder / "result.json").write_text(json.dumps(result, indent=2) + "\n", encoding="utf-8")
