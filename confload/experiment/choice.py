"""Which model suits a set of counts.

RoadField is for counts as agencies have them: few, noisy, and seldom all round a junction.
It also suits a travel model's loads, if it can fit trips to them. FlowGAE is for loads that
conserve flow on much of the network, and for so many counts that a neural network can learn from
them quickly.
"""

import numpy as np
import pandas as pd

from confload.data.loads import has_modelled_loads, visible_network
from confload.features.trips import can_sample_trips
from confload.network import Network

PLENTY_OF_COUNTS = 20_000  # From so many on, FlowGAE is chosen whatever they are like.
# FlowGAE's folds are an ensemble already, so about this many members in all are enough.
MEMBERS = 15
_DENSE = 0.2  # Below this share of counted links, conservation has little to work with.
# Fitted trips do better up to this share. With seeds from 1000, RoadField's interval score was 15%
# below FlowGAE's at a quarter of the links, 7% below at a half, and equal at three quarters.
_DENSE_BESIDE_TRIPS = 0.6
_FEW = 4  # Fewer junctions could agree by chance.
_IMBALANCE = 0.01  # Of a junction's traffic: more than rounding, and less than counts ever achieve.


def suits_flowgae(
    network: Network, training: np.ndarray, counts: int, attributes: bool = True
) -> bool:
    """Decide from where the counts lie and, failing that, from each fold's training loads.

    Args:
        network: The network.
        training: Which links train, of shape (folds, links).
        counts: How many independent counts there are.
        attributes: Whether a model may see the zones, between which trips are fitted.
    """
    if counts >= PLENTY_OF_COUNTS:
        return True
    modelled = has_modelled_loads(network)
    has_trips = modelled and can_sample_trips(visible_network(network, attributes))
    if network.counted.mean() < (_DENSE_BESIDE_TRIPS if has_trips else _DENSE):
        return False
    return modelled or all(balances(network, known) for known in training)


def balances(network: Network, known: np.ndarray) -> bool:
    """Whether what enters leaves, at most of the junctions whose loads are all ``known``."""
    load, twin = np.where(known, network.load, np.nan), network.twin
    one_way = np.abs(load - np.where(twin < 0, 0, load[twin]))
    ends = pd.DataFrame({"load": np.tile(load, 2), "one_way": np.tile(one_way, 2)})
    ends["inflow"] = np.concatenate([load, -load])
    nodes = ends.groupby(np.concatenate([network.target, network.source]))
    sums = nodes[["inflow", "one_way"]].sum(skipna=False)
    # One count that is written on several links, or on both directions, balances by itself.
    telling = sums[(nodes["load"].nunique() >= 3) & (sums["one_way"] > 0)]
    balanced = telling["inflow"].abs() <= _IMBALANCE * telling["one_way"]
    return bool(balanced.sum() >= _FEW and balanced.mean() > 0.5)
