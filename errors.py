"""The errors that obscalc raises for a user to read."""


class ObscalcError(Exception):
    """Work that could not be done. The message says where, why, and what to do."""


class BadInput(ObscalcError):
    """A file, or a part of one, that cannot be read."""
