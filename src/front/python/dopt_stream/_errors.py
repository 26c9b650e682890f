"""The exceptions and the warning. `src/front/python/errors.rs` makes them by name."""

from collections.abc import Iterable


class Error(Exception):
    """The base of all errors of this package.

    Attributes:
        keywords: The keywords that the message names. A wrong one comes first.
    """

    def __init__(self, message: str, *, keywords: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.keywords = list(keywords)


class SettingError(Error, ValueError):
    """A keyword has a value that is wrong whatever the data."""


class InputError(Error, ValueError):
    """The data cannot be used, or not with these keywords.

    Attributes:
        file: The file that is at fault, or what the message calls a table in memory.
        row: The row, counted from 0 within the file, if the fault is in one.
        line: The line of a text file, counted from 1.
        column: The column's name.
    """

    def __init__(
        self,
        message: str,
        *,
        keywords: Iterable[str] = (),
        file: str | None = None,
        row: int | None = None,
        line: int | None = None,
        column: str | None = None,
    ) -> None:
        super().__init__(message, keywords=keywords)
        self.file = file
        self.row = row
        self.line = line
        self.column = column


class ResourceError(Error):
    """Memory, disk space or a folder is not to be had."""


class StoppedError(Error):
    """The `time_limit` ran out before there was a result."""


class InternalError(Error):
    """A bug in dopt-stream, such as a panic. The interpreter is unharmed."""


class DoptWarning(UserWarning):
    """Something that you should know of a result. It is also in `report["warnings"]`."""
