"""What the runs of a group tell whoever waits for them."""


class RunProgress:
    """A progress is told how far a group has come. This one passes nothing on."""

    def say(self, text: str) -> None:
        """Take some lines for the user."""

    def begin(self, stage: str, n_steps: int, memory: float) -> None:
        """Note that a trial or a final run begins, which needs that many bytes."""

    def tick(self, n_steps: float) -> None:
        """Note that the run has taken some more steps."""
