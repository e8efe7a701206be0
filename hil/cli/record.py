"""`hil record`."""


def record() -> None:
    raise NotImplementedError
