"""What pycoflow raises and warns, and the phrases its messages share."""

from __future__ import annotations

import difflib
import itertools
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """An input or option is wrong. The message names the place, the cause and the cure."""


class InputWarning(UserWarning):
    """An input was read, but part of it was ignored or estimated."""


class ScheduleError(RuntimeError):
    """A method produced a schedule or a bound that the checks refused."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def quote(text: object) -> str:
    """A user's text for a message: quoted, short, and with no control characters."""
    whole = str(text)
    return f'"{printable(whole[:80])}{"..." if len(whole) > 80 else ""}"'


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word; or nothing."""
    folded = {other.casefold(): other for other in itertools.islice(known, 20_000)}
    near = difflib.get_close_matches(word[:80].casefold(), folded, 1)
    return f" Did you mean {quote(folded[near[0]])}?" if near else ""


def check_choice(what: str, word: object, known: Collection[str]) -> None:
    if not isinstance(word, str) or word not in known:
        raise InputError(
            f"unknown {what} {quote(word)}.{suggest(str(word), known)} "
            f"Choose from: {', '.join(known)}."
        )


def describe(error: BaseException) -> str:
    """One line on why a run failed."""
    if isinstance(error, InputError | ScheduleError):
        return str(error)
    if isinstance(error, KeyboardInterrupt | MemoryError):
        return "out of memory" if isinstance(error, MemoryError) else "interrupted"
    return printable(f"{type(error).__name__}: {error}"[:500])


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Name the place in the errors of code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
