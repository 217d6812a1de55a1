"""Counter-based random numbers: a draw is a hash of its key and its counter, so there is no state."""

import hashlib
import math

import numpy as np

from engine.base.jit import kernel


def stream_key(seed: int, *names: str) -> np.uint64:
    """Return the key of one stream of draws, such as `stream_key(seed, symbol, model)`."""
    text = "\0".join([str(seed), *names])
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little"))


@kernel(inline="always")
def mix(key: np.uint64, counter: int) -> np.uint64:
    """Hash a key and a counter to 64 random bits, by SplitMix64 (Steele, Lea and Flood 2014).

    The result also serves as the key of a sub-stream.
    """
    bits = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform(key: np.uint64, counter: int) -> float:
    """Return a uniform draw, strictly between 0 and 1."""
    return (float(mix(key, counter) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def normal(key: np.uint64, counter: int) -> float:
    pair = mix(key, counter)
    return math.sqrt(-2.0 * math.log(uniform(pair, 0))) * math.cos(2.0 * math.pi * uniform(pair, 1))
