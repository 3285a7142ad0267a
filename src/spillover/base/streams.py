"""Random streams named by their purpose, so results do not depend on cores or batching."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The generator that serves `purpose`, such as ("folds", repeat)."""
    digest = hashlib.sha256(repr((int(seed), *map(str, purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest))


def integer_seed(seed: int, *purpose: str | int) -> int:
    """The same, for libraries that take an integer."""
    return int(stream(seed, *purpose).integers(2**31 - 1))
