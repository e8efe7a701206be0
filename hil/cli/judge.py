"""`hil run` and `hil check`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from hil.cli import options
from hil.cli.terminal import progress_bar, show
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.runner.outcome import Run
    from hil.scenario.scenario import Scenario


def run(
    scenarios: options.ScenarioArguments,
    dut: options.Dut = None,
    format: options.Format = None,
    seed: options.Seed = None,
    fault: options.Faults = None,
    trajectory: options.Trajectory = None,
    realtime: Annotated[bool, Option("--realtime", help="Run by the wall clock, and not in lockstep.")] = False,
    bench: Annotated[
        str | None,
        Option(metavar="FILE", help="Test the board that this bench file describes; `qemu` is the sample firmware."),
    ] = None,
    repeat: Annotated[
        int, Option(metavar="N", min=1, help="Run N times, and fail unless the estimates are identical.")
    ] = 1,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The run folder. Without it, a temporary one is kept unless the run passes."),
    ] = None,
) -> None:
    """Drive a DUT through scenarios, and judge it."""
    from hil.bench.file import load_bench, refuse_local_options
    from hil.runner.outcome import EXIT_CODES
    from hil.scenario.load import load_scenario

    loaded = [
        load_scenario(each, seed=seed, dut=dut, format=format, faults=fault or (), trajectory=trajectory)
        for each in scenarios
    ]
    on_bench = None if bench is None else load_bench(bench)
    if on_bench:
        refuse_local_options(dut=dut, format=format)
        if repeat > 1:
            raise InputError("--repeat asks for identical estimates, which no two runs on a bench give")
        for scenario in loaded:
            on_bench.admit(scenario)
    codes = set()
    for number, (scenario, folder) in enumerate(zip(loaded, _folders(loaded, out), strict=True)):
        done = _run_once(scenario, realtime, scenario.name, bench=on_bench, out=folder, keep_unless_passed=True)
        show(("\n" if number else "") + done.summary())
        codes.add(EXIT_CODES[done.verdict])
        if done.interrupted:
            codes.add(EXIT_CODES["inconclusive"])
            break
        if repeat > 1:
            codes.add(_repeat(scenario, realtime, done, repeat))
    # A failure outranks a run that could not be judged.
    raise Exit(min(codes - {0}, default=0))


def _folders(scenarios: list[Scenario], out: Path | None) -> list[Path | None]:
    """With several scenarios, each gets a folder of its name inside `out`."""
    from hil.runner.folder import check_claimable, holds_a_run

    if out is None or len(scenarios) == 1:
        return [out] * len(scenarios)
    names = [scenario.name for scenario in scenarios]
    check_claimable(out, lambda folder: any(map(holds_a_run, folder.iterdir())))
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'two scenarios are called "{name}", and would share {out / name}')
        check_claimable(out / name)
    return [out / name for name in names]


def _run_once(scenario: Scenario, realtime: bool, label: str, **where: Any) -> Run:
    from hil.recording.recording import MAIN
    from hil.report.escaping import printable
    from hil.runner.session import run_scenario

    with progress_bar() as advance:

        def progress(take: str, t: float, duration_s: float) -> None:
            advance(printable(label if take == MAIN else f"{label} {take}"), t, duration_s)

        return run_scenario(scenario, realtime=realtime, progress=progress, **where)


def _repeat(scenario: Scenario, realtime: bool, first: Run, count: int) -> int:
    from hil.runner.repeat import describe_difference
    from hil.scenario.load import revised

    if first.recording.ending.kind == "unreachable" or not len(first.recording.estimates):
        show("INCONCLUSIVE Repeatable? There are no estimates to compare.")
        return 3
    # Only the estimates are wanted, so the cheapest check stands in for those that make extra runs.
    plain = revised(scenario, {"checks": [{"kind": "startup", "max": scenario.duration_s}]})
    for number in range(2, count + 1):
        again = _run_once(plain, realtime, f"{scenario.name}, run {number} of {count}")
        if again.interrupted:
            raise Exit(3)
        if lines := describe_difference(first.recording.estimates, again.recording.estimates, number):
            if first.recording.header.clock == "realtime":
                show(
                    "INCONCLUSIVE "
                    + "\n".join([*lines, "In real time no two runs get their bytes at the same instants."])
                )
                return 3
            show("FAIL " + "\n".join(lines))
            return 1
    show(f"PASS Repeatable: {count} runs gave the same {len(first.recording.estimates)} estimates.")
    return 0


def check(
    run: options.RunArgument,
    checks: Annotated[
        Path | None, Option(metavar="FILE", help="Judge by the [[checks]] of this file, which may be a scenario.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        Option(metavar="KIND.KEY=VALUE", help="Set or add one limit, such as position.rms=3. May be given many times."),
    ] = None,
) -> None:
    """Judge a recorded run again, with other limits if wished.

    No program is started, and no file is changed.
    """
    from hil.runner.outcome import EXIT_CODES
    from hil.runner.rejudge import rejudge

    done = rejudge(run, checks, limit or ())
    show(done.summary())
    raise Exit(EXIT_CODES[done.verdict])
