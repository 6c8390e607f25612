"""The errors and the warning that fieldalarm raises."""


class FieldAlarmError(Exception):
    """The base of every error that a user can mend. The message names the cause and the cure.

    Examples
    --------
    >>> issubclass(InputError, FieldAlarmError) and issubclass(DataError, FieldAlarmError)
    True
    """


class InputError(FieldAlarmError, ValueError):
    """An argument or a study key has a value that cannot be used.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> fa.Site("harbour", x=1)
    Traceback (most recent call last):
    fieldalarm.core.errors.InputError: Site 'harbour' has x. Give x and y, or lon and lat.
    """


class DataError(FieldAlarmError, ValueError):
    """A file or a record cannot be read, or does not hold what the job needs.

    Examples
    --------
    >>> import fieldalarm as fa
    >>> fa.load("no-such-alarm.json")
    Traceback (most recent call last):
    fieldalarm.core.errors.DataError: Cannot read no-such-alarm.json: ... Check the path.
    """


class FieldAlarmWarning(UserWarning):
    """The result is usable, but comes with a caveat.

    Examples
    --------
    This makes every caveat stop a script.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", FieldAlarmWarning)
    """
