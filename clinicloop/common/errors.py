"""Errors that a user can act on. Each message is one line: the cause, then the remedy."""


class ClinicError(Exception):
    """An error that is shown without a traceback. Its argument is a `Message`, or plain text."""


class NotFoundError(ClinicError):
    """An unknown calendar, or a day or version with no policy."""


class ConflictError(ClinicError):
    """A slot that can no longer be given."""


class WarehouseUnavailableError(ClinicError):
    """The database cannot be reached now; trying again may work."""


class WarehouseReplacedError(WarehouseUnavailableError):
    """The SQLite file was replaced or deleted under this process, which must start again."""
