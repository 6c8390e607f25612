"""The errors and the warning that fieldalarm raises."""


class FieldAlarmError(Exception):
    """Base of every error that a user can mend. The message names the cause and the cure."""


class InputError(FieldAlarmError, ValueError):
    """An argument or a study key has a value that cannot be used."""


class DataError(FieldAlarmError, ValueError):
    """A file or a record cannot be read, or does not hold what the job needs."""


class FieldAlarmWarning(UserWarning):
    """The result is usable, but comes with a caveat."""
