"""hil-filter on many seeds of `boat-dropout`, with and without its boat model."""

from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

import numpy as np

import hil
from benchmarks.harness import QUICK, show, size

SEEDS = size(100, 1)
SETTLED_S, DROPOUT_S, DROPOUT_END_S = size(30, 5), size(100, 15), size(120, 20)
CHECKS = [
    {"kind": "position", "from": SETTLED_S, "outside_dropouts": True, "vs_gps": 1.0},
    {"kind": "consistency", "from": SETTLED_S},
]


def one_seed(seed: int, vehicle: str) -> tuple[float, float, float, float, bool]:
    scenario = hil.load_scenario("boat-dropout").as_table()
    scenario |= {"dut": {"config": {"vehicle": vehicle}}, "checks": CHECKS}
    if QUICK:
        scenario["duration"] = DROPOUT_END_S
        scenario["faults"][0] |= {"at": DROPOUT_S, "duration": DROPOUT_END_S - DROPOUT_S}
    run = hil.run(scenario, seed=seed)
    errors = run.errors
    aided = errors[errors.t.between(SETTLED_S, DROPOUT_S) | (errors.t > DROPOUT_END_S + 10)]
    position, consistency = run.checks
    position_m = float(np.sqrt(np.mean(aided.horizontal**2)))
    return (
        errors[errors.t <= DROPOUT_END_S].horizontal.iloc[-1],
        position_m,
        position_m / position.value,
        float(np.sqrt(np.mean(aided.vn**2 + aided.ve**2))),
        consistency.verdict == "pass",
    )


def measure(pool: Executor) -> Iterator[tuple[str, str]]:
    for vehicle in ("none", "boat"):
        rows = np.array(list(pool.map(partial(one_seed, vehicle=vehicle), range(1, SEEDS + 1))))
        end_m, position_m, raw_m, velocity_m_s, _ = np.sqrt(np.mean(rows**2, axis=0))
        yield f"{vehicle}: error at the end of the dropout", f"{end_m:.1f} m RMS, worst {rows[:, 0].max():.1f} m"
        yield f"{vehicle}: position with GPS", f"{position_m:.2f} m RMS, raw fixes {raw_m:.2f} m"
        yield f"{vehicle}: velocity with GPS", f"{velocity_m_s:.3f} m/s RMS"
        yield f"{vehicle}: consistency", f"passed on {rows[:, 4].sum():.0f} of {SEEDS} seeds"


if __name__ == "__main__":
    with ProcessPoolExecutor(1 if QUICK else None) as workers:
        show(measure(workers))
