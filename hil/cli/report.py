"""`hil report`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from hil.cli import options
from hil.errors import InputError


def report(
    run: options.RunArgument,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="In place of report.html in the run folder, or beside the recording.")
    ] = None,
) -> None:
    """Write a run's HTML report again, from its recording."""
    from hil.report.escaping import printable
    from hil.report.page import is_our_page
    from hil.report.run_page import run_page
    from hil.runner.rejudge import open_run

    done = open_run(run)
    path = out or (run / "report.html" if run.is_dir() else run.with_suffix(".html"))
    try:
        if path.exists() and not is_our_page(path):
            raise InputError(f"{path}: is not a report of navhil's; name another file with --out")
        path.write_text(run_page(done.recording, done._judgement), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    print(printable(f"Wrote {path}"))
