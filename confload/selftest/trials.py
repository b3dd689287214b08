"""What the self-test fits, and how far a device may differ from the CPU.

A difference is the mean distance between two runs' predictions and bounds, in ln(load). So 0.01 is
about 1% of a link's load.
"""

from typing import NamedTuple

SOURCE, STEPS = "demo:1200", 40
STORED_TOLERANCE = 0.002  # From the same weights. Rounding alone gives about 1e-6.


class Trial(NamedTuple):
    """A model's arguments, and the tolerance for fitting it anew."""

    arguments: tuple[str, ...]
    tolerance: float


# A GPU draws other random numbers than the CPU, so dropout is off. FlowGAE must still hide counts
# at random, and a forest turns rounding into other trees. Each tolerance is at least twice the
# largest difference that other draws and other rounding gave on a CPU.
_PAPER = Trial(("--model.dropout=0",), 0.02)
TRIALS = {
    "RoadField": Trial((), 0.1),
    "FlowGAE": Trial(("--model.dropout=0", "--model.feature_noise=0"), 0.3),
    "GAE": _PAPER,
    "DiGAE": _PAPER,
    "LGNN": _PAPER,
    "estimate": Trial((), 0.1),  # The whole command, which starts and ends its own ranks.
}
