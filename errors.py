"""The errors that obscalc raises for a user to read."""


class ObscalcError(Exception):
    """Work that could not be done. The message says where, why, and what to do."""


class BadInput(ObscalcError):
    """A file, or a part of one, that cannot be read."""


class WorkersLost(ObscalcError):
    """The processes or machines that did the work have gone. What they finished is kept."""


class UnusableScene(Exception):
    """One spectrum or matchup that can give no result. Its job stores the message as the reason, and goes on."""
