"""The error whose message is all that a user needs to see."""


class Refusal(ValueError):
    """Bad settings or files. The message names the cause and the cure."""
