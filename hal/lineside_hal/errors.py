"""A device's failure, in words for the event log and for `lineside doctor`."""


class DeviceError(Exception):
    """A device has failed. `event` is the name that is logged, and `fix` says what to do about it."""

    def __init__(self, event: str, cause: str, fix: str = "") -> None:
        super().__init__(f"{cause}. {fix}" if fix else cause)
        self.event = event
        self.cause = cause
        self.fix = fix
