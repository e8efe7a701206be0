"""`hil campaign`."""


def campaign() -> None:
    raise NotImplementedError
