"""Interpreter and allocator settings that the service applies to its whole process."""

import ctypes
import platform
import sys

# A commit is many short waits on the broker. After each, its thread would wait Python's usual 5 ms for the
# interpreter lock, while the stream's thread is busy.
SWITCH_SECONDS = 0.0005
# Left to itself, glibc comes to keep blocks of up to 32 MiB in its heap. Outgrown columns and the copies
# for snapshots then stay resident.
LARGEST_IN_HEAP, MAX_KEPT_FREE = 4 << 20, 32 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Make threads switch sooner, and make glibc give freed memory back to the system."""
    sys.setswitchinterval(SWITCH_SECONDS)
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, LARGEST_IN_HEAP)
        libc.mallopt(_M_TRIM_THRESHOLD, MAX_KEPT_FREE)
        libc.malloc_trim(0)  # what reading the history left behind
