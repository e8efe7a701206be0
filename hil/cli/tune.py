"""`hil tune`."""


def tune() -> None:
    raise NotImplementedError
