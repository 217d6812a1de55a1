"""The positions that were refused at a limit, which their books therefore lack."""

from collections import Counter
from collections.abc import Collection

from engine.base.state import State
from engine.books.holdings import ancestry
from engine.books.instruments import LINEAR

MAX_REFUSALS_KEPT = 100_000
_UNNAMED = "further positions"


class Refusals:
    """The register of refused positions, which keeps their books `incomplete`.

    An entry ends when a later record of the position is taken or closes it, or when its option expires. A
    book whose refusals the register has no room for stays incomplete for as long as it holds anything.
    """

    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], tuple[int, int]] = {}  # by book and name: effective, expiry
        self._under: dict[str, Counter[str]] = {}

    def __bool__(self) -> bool:
        return bool(self._entries)

    def under(self, book: str) -> list[str]:
        """Return the names of what the book and the books nested in it lack."""
        return [f"{name} (refused)" for name in sorted(self._under.get(book, ()))]

    def add(self, book: str, name: str, effective: int, expiry: int, books: Collection[str]) -> None:
        """Note a refused position. `books` are those that hold something."""
        if (book, name) in self._entries or len(self._entries) < MAX_REFUSALS_KEPT:
            self._enter(book, name, effective, expiry)
        elif holding := [each for each in ancestry(book) if each in books]:
            self._enter(holding[-1], "", effective, LINEAR)

    def resolve(self, book: str, name: str, effective: int) -> bool:
        """Note that a record of this position has been taken, and return whether that ends a refusal."""
        entry = self._entries.get((book, name))
        if ends := entry is not None and effective >= entry[0]:
            self._remove(book, name)
        return ends

    def close(self, ts: int, books: Collection[str]) -> None:
        """Drop the options that have expired, and the unnamed refusals of books other than `books`."""
        for (book, name), (_, expiry) in list(self._entries.items()):
            if LINEAR != expiry <= ts or not (name or book in books):
                self._remove(book, name)

    def _enter(self, book: str, name: str, effective: int, expiry: int) -> None:
        if (known := self._entries.get((book, name))) is None:
            for each in ancestry(book):
                self._under.setdefault(each, Counter())[name or _UNNAMED] += 1
        self._entries[book, name] = max(effective, known[0] if known else effective), expiry

    def _remove(self, book: str, name: str) -> None:
        del self._entries[book, name]
        name = name or _UNNAMED
        for each in ancestry(book):
            names = self._under[each]
            names[name] -= 1
            if not names[name]:
                del names[name]
            if not names:
                del self._under[each]

    def snapshot(self) -> State:
        return {"entries": [[*key, *entry] for key, entry in self._entries.items()]}

    def restore(self, state: State) -> None:
        for entry in state["entries"]:
            self._enter(*entry)
