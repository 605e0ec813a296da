"""How requests divide among classes."""

import numpy as np

from driftplane.model.arrays import Floats
from driftplane.scenario.schema import ClassSection


def class_shares(classes: list[ClassSection]) -> Floats:
    """Each class's share of the requests that may be devolved (row 0) and of those that may not (row 1)."""
    classes = classes or [ClassSection(name="all", share=1)]
    share = np.array(
        [[each.share * (each.controller_only == only) for each in classes] for only in (False, True)]
    )
    shares: Floats = share / np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
    return shares
