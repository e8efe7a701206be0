"""hil-filter on many seeds of `boat-dropout`: `python benchmarks/dropout_seeds.py [SEEDS]`, 100 if left out."""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import hil

DROPOUT_END_S = 120.0
CHECKS = [
    {"kind": "position", "from": 30, "outside_dropouts": True, "vs_gps": 1.0},
    {"kind": "consistency", "from": 30},
]


def one_seed(seed: int, vehicle: str) -> tuple[float, float, float, float, bool]:
    scenario = hil.load_scenario("boat-dropout").as_table() | {"dut": {"config": {"vehicle": vehicle}}}
    run = hil.run(scenario, seed=seed, checks=CHECKS)
    errors = run.errors
    aided = errors[errors.t.between(30, 100) | (errors.t > DROPOUT_END_S + 10)]
    position, consistency = run.checks
    position_m = float(np.sqrt(np.mean(aided.horizontal**2)))
    return (
        errors[errors.t <= DROPOUT_END_S].horizontal.iloc[-1],
        position_m,
        position_m / position.value,
        float(np.sqrt(np.mean(aided.vn**2 + aided.ve**2))),
        consistency.verdict == "pass",
    )


def measure(seeds: int = 100) -> Iterator[tuple[str, str]]:
    for vehicle in ("none", "boat"):
        with ProcessPoolExecutor() as pool:
            rows = np.array(list(pool.map(partial(one_seed, vehicle=vehicle), range(1, seeds + 1))))
        end_m, position_m, raw_m, velocity_m_s, _ = np.sqrt(np.mean(rows**2, axis=0))
        yield f"{vehicle}: error at the end of the dropout", f"{end_m:.1f} m RMS, worst {rows[:, 0].max():.1f} m"
        yield f"{vehicle}: position with GPS", f"{position_m:.2f} m RMS, raw fixes {raw_m:.2f} m"
        yield f"{vehicle}: velocity with GPS", f"{velocity_m_s:.3f} m/s RMS"
        yield f"{vehicle}: consistency", f"passed on {rows[:, 4].sum():.0f} of {seeds} seeds"


if __name__ == "__main__":
    for label, figure in measure(*map(int, sys.argv[1:2])):
        print(f"{label}: {figure}", flush=True)
