"""How much the book stage takes, and the error past that."""

from engine.base.errors import InputError

# Each level of nesting is a book, which is valued at every bar.
MAX_BOOKS = 5_000
MAX_HOLDINGS = 50_000
MAX_LIMITS = 20_000
# A limit at a horizon of its own costs its book a simulation of its own.
MAX_LIMITS_A_BOOK = 20


class TooMany(InputError):
    """The error for a record that would take the books past one of their stated limits."""
