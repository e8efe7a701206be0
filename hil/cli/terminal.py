"""Colour and progress, where the output is a terminal."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

_COLOURS = {"PASS": "green", "FAIL": "red", "INCONCLUSIVE": "yellow"}
_VERDICT_WORD = re.compile(rf"^({'|'.join(_COLOURS)})\b", re.MULTILINE)


def show(text: str) -> None:
    """Print text that is already printable, with the verdicts in colour."""
    typer.echo(_VERDICT_WORD.sub(lambda word: typer.style(word[0], fg=_COLOURS[word[0]], bold=True), text))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float], None]]:
    """Yields a function that takes a label, how far the work is and how far it goes."""
    if not sys.stderr.isatty():
        yield lambda label, done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.completed:.0f}/{task.total:.0f}"),
    )
    # No refresh thread: it would take the interpreter from a real-time run at moments of its own choosing.
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task("", total=1)
        yield lambda label, done, total: bar.update(task, description=label, completed=done, total=total, refresh=True)
