"""The header of a run's recording, from its scenario and its rig."""

import shlex
from collections.abc import Sequence
from importlib.metadata import version

from hil.dut.launch import Launch
from hil.recording.header import DeviceFacts, FaultFacts, Header
from hil.runner.drive import Clock
from hil.runner.rig import Rig
from hil.scenario.scenario import Scenario


def describe(
    scenario: Scenario, rig: Rig, launch: Launch, clock: Clock, remarks: Sequence[str], repeat_command: str | None
) -> Header:
    plane, duration_s = scenario.plane, scenario.duration_s
    if scenario.arguments is not None:
        options = ["--seed", str(scenario.seed), *(["--realtime"] if clock == "realtime" else [])]
        repeat_command = shlex.join(["hil", "run", *scenario.arguments, *options])
    return Header(
        name=scenario.name,
        navhil=version("navhil"),
        seed=scenario.seed,
        clock=clock,
        duration=duration_s,
        start=scenario.start,
        origin=(plane.lat_deg, plane.lon_deg, plane.height_m),
        devices={
            name: DeviceFacts(
                model=device.settings.model,
                role=device.role,
                lever_arm=device.settings.lever_arm,
                connected=name in launch.named_ports,
                can_be_forged=device.supports("shifted") and device.supports("checksum_span"),
            )
            for name, device in rig.devices.items()
        },
        faults=tuple(
            FaultFacts(kind=f.kind, device=f.device, at=f.at, until=min(f.until, duration_s), is_dropout=f.is_dropout)
            for f in scenario.faults
        ),
        estimate_format=scenario.dut.format,
        estimate_columns=scenario.dut.columns,
        repeat_command=repeat_command,
        remarks=tuple(remarks),
        scenario=scenario.as_table(),
    )
