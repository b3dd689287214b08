"""What the self-test fits, and how far a device may differ from the CPU.

A difference is the mean distance between two runs' predictions and bounds, in ln(load). So 0.01 is
about 1% of a link's load.
"""

from typing import NamedTuple

SOURCE, STEPS = "demo:1200", 40
STORED_TOLERANCE = 0.002  # From the same weights, so only rounding differs.


class Trial(NamedTuple):
    """A model's arguments, and the tolerance for fitting it anew."""

    arguments: tuple[str, ...]
    tolerance: float


# A GPU draws other random numbers than the CPU, so dropout is off. FlowGAE must still hide counts
# at random, and a forest turns rounding into other trees. The tolerances are a judgement: two CPU
# ranks differ from one by 0.03 for RoadField, 0.001 for FlowGAE and 1e-6 for the paper's models.
_PAPER = Trial(("--model.dropout=0",), 0.02)
TRIALS = {
    "RoadField": Trial((), 0.1),
    "FlowGAE": Trial(("--model.dropout=0", "--model.feature_noise=0"), 0.3),
    "GAE": _PAPER,
    "DiGAE": _PAPER,
    "LGNN": _PAPER,
    "estimate": Trial((), 0.1),  # The whole command, which starts and ends its own ranks.
}
