"""What the benchmarks share. With --quick they run at a toy size, which shows that they work and measures nothing."""

import sys
from collections.abc import Iterable

QUICK = "--quick" in sys.argv


def size(full: int, quick: int) -> int:
    return quick if QUICK else full


def show(figures: Iterable[tuple[str, str]]) -> None:
    for label, figure in figures:
        print(f"{label}: {figure}")
