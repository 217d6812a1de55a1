"""Spreads a kernel's rows over the cores. NUMBA_NUM_THREADS says how many; by default, all."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]

# Not Numba's own `parallel`: its default pool aborts the process if two threads call it at once.
_pool = ThreadPoolExecutor(max(THREADS - 1, 1), "kernels")


def in_parts(work: Callable[[slice], None], count: int, unit: int) -> None:
    """Run `work` in parallel on slices that together cover `count` items.

    No item's result may depend on another's. Each slice starts at a multiple of `unit`, which should be
    enough items to outweigh waking a thread.
    """
    units = count // unit
    parts = min(THREADS, units)
    if parts < 2:
        work(slice(0, count))
        return
    starts = [units * part // parts * unit for part in range(parts)]
    first, *rest = map(slice, starts, [*starts[1:], count])
    futures = [_pool.submit(work, part) for part in rest]
    work(first)
    for part, future in zip(rest, futures, strict=True):
        if future.cancel():  # the pool is busy with another stage's work
            work(part)
        else:
            future.result()
