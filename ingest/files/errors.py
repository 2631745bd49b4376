"""How a file is refused."""


class FileError(ValueError):
    """A fault of the whole file, found before any record is given. Names cause and remedy."""


class UnmappedError(FileError):
    """A file that another mapping could read."""
