"""The two kinds of failure that reach a user as a message instead of a traceback."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_SHOWN = 50
_ARGUMENTS = (
    "accuracy at count drift force max-deviation max-mean max-sd mode noise origin out powers sensors size start step"
)
_FLAGS = {flag: flag.replace("-", "_") for flag in f"{_ARGUMENTS} timeline unit window".split()} | {"set": "overrides"}
_COMMAND_OR_FLAG = re.compile(rf"`pimcqr [^`]*`|(?<![\w/-])--({'|'.join(_FLAGS)})(?![\w-])")

_is_command = False


@contextmanager
def as_a_command() -> Iterator[None]:
    """Messages are written with the commands' flags, and keep them within this. Elsewhere they name the arguments."""
    global _is_command
    _is_command = True
    try:
        yield
    finally:
        _is_command = False


def _for_the_caller(message: str) -> str:
    if _is_command:
        return message
    return _COMMAND_OR_FLAG.sub(lambda found: f"`{_FLAGS[found[1]]}`" if found[1] else found[0], message)


class PimcqrError(Exception):
    """A failure whose message says what happened and what to do about it."""

    def __str__(self) -> str:
        return _for_the_caller(super().__str__())


class InputError(PimcqrError, ValueError):
    """Bad input: the message names the file, the place and the remedy. Exit status 2."""


class RunError(PimcqrError, RuntimeError):
    """Good input whose run could not finish, such as on a full disk. Exit status 1."""


class InputWarning(UserWarning):
    """Input that was used, but in a way that its author should know of."""

    def __str__(self) -> str:
        return _for_the_caller(super().__str__())


class Problems:
    """Gathers the faults of one input, so that a single attempt shows them all."""

    def __init__(self, messages: Iterable[str] = ()) -> None:
        self._shown: list[str] = []
        self._count = 0
        self.add(*messages)

    def add(self, *messages: str) -> None:
        for message in messages:
            self._count += message not in self._shown
            if len(self._shown) < min(self._count, _MOST_SHOWN):
                self._shown.append(message)

    @property
    def is_full(self) -> bool:
        """Whether further faults are only counted, so that no effort need go into wording them."""
        return self._count >= _MOST_SHOWN

    @contextmanager
    def gathering(self, prefix: str = "") -> Iterator[None]:
        """Takes in an `InputError` from the block, instead of letting it end the search for more."""
        try:
            yield
        except InputError as error:
            inner: Problems = getattr(error, "problems", None) or Problems([str(error)])
            self.add(*(prefix + message for message in inner._shown))
            self._count += inner._count - len(inner._shown)

    def raise_any(self) -> None:
        if not self._count:
            return
        heading = [f"{self._count:,} problems:"] if self._count > 1 else []
        more = [f"and {self._count - len(self._shown):,} more"] if self._count > len(self._shown) else []
        error = InputError("\n  ".join([*heading, *self._shown, *more]))
        error.problems = self  # type: ignore[attr-defined]
        raise error
