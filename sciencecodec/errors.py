"""The one error of our own."""


class CorruptDataError(ValueError):
    """The bytes cannot be decoded: damaged, cut short, from a later version, or over a limit."""
