"""The ways in which a method ends early."""

OUT_OF_TIME = "no plan was found in time"


class InfeasibleError(Exception):
    """It is proved that there is no plan. The message says why."""


class GaveUpError(Exception):
    """The method can do no more. The message is the reason to give if it has found no plan."""

    def __init__(self, reason: str = OUT_OF_TIME) -> None:
        super().__init__(reason)
