"""Reads on another core while the last piece is being used."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def one_ahead(items: Iterator[Item]) -> Iterator[Item]:
    """Yield the same items, fetching each next one on another thread.

    No item may be None. An error is raised at the same place as it would be without the thread.
    """
    with ThreadPoolExecutor(1, "reader") as thread:
        coming = thread.submit(next, items, None)
        try:
            while (item := coming.result()) is not None:
                coming = thread.submit(next, items, None)
                yield item
        finally:
            del coming  # it holds any error, whose traceback holds this frame and all that was read
