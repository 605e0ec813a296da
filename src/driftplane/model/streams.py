"""Seeded random numbers for compiled code.

Each purpose has a stream of its own, so what a policy draws never changes the arrivals.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from driftplane.model.compiling import compiled

Stream = NDArray[np.uint64]

# The constants of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's 13th mixer.
_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


def generator(seed: int, purpose: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def new_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(0, 2**64, size=1, dtype=np.uint64)


@compiled
def _mixed(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@compiled
def bits(stream: Stream) -> np.uint64:
    stream[0] += _STEP
    return _mixed(stream[0])


@compiled
def fill_with_bits(stream: Stream, words: NDArray[np.uint64]) -> None:
    """As `bits` for each, but no word waits for the one before."""
    state = stream[0]
    for at in range(len(words)):
        state += _STEP
        words[at] = _mixed(state)
    stream[0] = state


@compiled
def uniform(stream: Stream) -> float:
    """In [0, 1)."""
    return float(np.int64(bits(stream) >> np.uint64(11))) * 2.0**-53


@compiled
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)
