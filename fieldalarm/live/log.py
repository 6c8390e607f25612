"""The messages of a running watch, which go through `logging`."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator, Mapping

from fieldalarm.live.outlet import Outlet

logger = logging.getLogger("fieldalarm")

#: A fault that lasts is told again after this many steps or seconds, whichever pass first.
REPEAT_STEPS, REPEAT_SECONDS = 24, 6 * 3600

_MOST_REMEMBERED = 10_000


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Write messages to standard error, each after its time in UTC."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s fieldalarm: %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    outlet = Outlet(sys.stderr)
    handler, level = logging.StreamHandler(outlet), logger.level
    handler.setFormatter(formatter)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        outlet.close()


class Log:
    """Tells of a mishap once, and of a fault when it begins, now and then while it lasts, and when it ends.

    Attributes
    ----------
    faults
        The message of each present fault, by its kind and its subject.
    steps
        How many steps the watch has given.
    """

    def __init__(self) -> None:
        self.faults: dict[tuple[str, str], str] = {}
        self.steps = 0
        self._told: dict[tuple[str, str], tuple[int, float]] = {}  # the step and the second
        self._mishaps: dict[int, None] = {}  # the latest last

    def once(self, problem: str, place: str = "") -> None:
        """Tell of a problem unless it has been told, at whatever place. A rewritten file repeats its flaws."""
        if self._mishaps.pop(hash(problem), True):
            logger.warning(f"{place}: {problem}" if place else problem)
        self._mishaps[hash(problem)] = None
        if len(self._mishaps) > _MOST_REMEMBERED:
            del self._mishaps[next(iter(self._mishaps))]

    def report(self, kind: str, messages: Mapping[str, str], when: str = "") -> None:
        """Take all the present faults of one kind, by subject. `when` is the time of their step, if any."""
        at = f"At {when}: " if when else ""
        for key in [key for key in list(self.faults) if key[0] == kind and key[1] not in messages]:
            del self._told[key]
            logger.info(f"{at}This has ended: {self.faults.pop(key)}")
        for subject, message in messages.items():
            step, second = self._told.get(key := (kind, subject), (0, 0.0))
            lasting = key in self.faults
            if (
                not lasting
                or self.steps - step >= REPEAT_STEPS
                or time.monotonic() - second >= REPEAT_SECONDS
            ):
                logger.warning(f"{at}{'Still so: ' * lasting}{message}")
                self._told[key] = self.steps, time.monotonic()
            self.faults[key] = message

    @contextlib.contextmanager
    def surviving(self, kind: str, errors: type[Exception]) -> Iterator[None]:
        """Report a failure of the block as a fault, which ends when the same block next succeeds."""
        try:
            yield
        except errors as error:
            cause = str(error).removesuffix(" Choose another place.")
            self.report(kind, {"": f"{cause} The watch goes on, and will try again."})
        else:
            self.report(kind, {})
