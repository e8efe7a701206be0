"""`hil doctor`."""


def doctor() -> None:
    raise NotImplementedError
