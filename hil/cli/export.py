"""`hil export`."""


def export() -> None:
    raise NotImplementedError
