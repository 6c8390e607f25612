"""The time by which a watch goes, which does not jump when the computer's clock does."""

import time

#: The seconds by which a gauge's clock and this one may differ without harm.
SLACK = 300.0

_DRIFT = 1800.0  # seconds, the largest setting of the computer's clock that is simply followed


class Clock:
    """Tells the time in seconds since 1970.

    It follows the computer's clock until that jumps. It then goes on counting from before the jump, since a clock
    that is wrong for a moment would make every warning fall due. The jump is followed once readings bear it out,
    as they do after the computer has slept.
    """

    def __init__(self, step: float = 1.0) -> None:
        """The `step` of the watch is in hours."""
        self._drift = min(max(1800 * step, 60.0), _DRIFT)
        self._start = time.time() - time.monotonic()  # the time from which the monotonic clock counts

    def now(self) -> float:
        """Return the time."""
        computer, running = time.time(), time.monotonic()
        if abs(computer - (self._start + running)) > self._drift:
            return self._start + running
        self._start = computer - running
        return computer

    def at_least(self) -> float:
        """Return the time that it is at the least, whichever of this clock and the computer's is right."""
        return min(self.now(), time.time())

    @property
    def jump(self) -> float:
        """How far the computer's clock is ahead of this one, which is zero while it is followed."""
        ahead = time.time() - self.now()
        return ahead if abs(ahead) > self._drift else 0.0

    def follow_computer(self) -> None:
        """Take the computer's clock to be right."""
        self._start = time.time() - time.monotonic()

    def not_before(self, seconds: float) -> None:
        """Take note of a time that has been, such as that of the last step before a restart."""
        self._start = max(self._start, seconds - time.monotonic())

    def settle(self, read: float, delay: float) -> None:
        """Follow a jump if it fits readings of this time that have just come, as they do within `delay` seconds."""

        def misfit(now: float) -> float:
            return max(read - SLACK - now, now - (read + delay + SLACK), 0)

        if misfit(time.time()) <= misfit(self.now()):
            self.follow_computer()

    def doubts(self) -> dict[str, str]:
        """Return a message while the computer's clock is not followed."""
        if not (jump := self.jump):
            return {}
        way = "ahead of" if jump > 0 else "behind"
        message = (
            f"This computer's clock has jumped, and is {abs(jump) / 3600:.1f} hours {way} the watch's own time. "
            "The watch keeps its own until readings bear the clock out. Check the clock."
        )
        return {"": message}
