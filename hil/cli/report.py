"""`hil report`."""


def report() -> None:
    raise NotImplementedError
