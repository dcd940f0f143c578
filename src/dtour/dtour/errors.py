"""The exceptions that dtour raises for problems a user can fix."""


class DtourError(Exception):
    """Base of every dtour error. The message is one line: the cause, then the fix."""


class ConfigError(DtourError):
    """A task, hardware or calibration file cannot be used."""


class ModelError(DtourError):
    """A model folder is missing, damaged or made for another scene."""
