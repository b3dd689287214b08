"""Say what the network is like, and warn if it may not be the one that the user meant."""

import logging

import numpy as np

from confload.network import Network

log = logging.getLogger(__name__)

TOTALS = (
    "Two-way totals are split evenly. Where a road has one, a direction's count, estimate and "
    "interval are half of the road's, and say nothing about how the directions differ."
)
_FRAGMENTED = 0.02  # The share of links outside the largest piece that is worth a warning.


def review(network: Network) -> None:
    sizes = np.bincount(network.pieces)
    log.info(
        "Network: %s nodes, %s links in %s, %s of them counted",
        *(f"{len(part):,}" for part in (network.nodes, network.links)),
        "1 piece" if len(sizes) == 1 else f"{len(sizes):,} pieces",
        f"{network.counted.sum():,}",
    )
    if network.counts is not None:
        tally = network.counts.tally()
        log.info("Counts: %s", ", ".join(f"{n:,} {status}" for status, n in tally.items()))
        if network.counts.has_totals:
            log.info(TOTALS)
    if sizes[1:].sum() > _FRAGMENTED * sizes.sum():
        log.warning(
            "The network is in fragments: the largest of its %s pieces has %.0f%% of the links, "
            "and %s is in another. If they should meet, raise --snap or check the node ids.",
            f"{len(sizes):,}",
            100 * sizes[0] / sizes.sum(),
            network.link_name(int(np.argmax(network.pieces > 0))),
        )
    if (network.twin >= 0).mean() < 0.02:
        log.warning(
            "%s link is one-way. If the rows are centrelines of two-way roads, add --undirected.",
            "Nearly every" if (network.twin >= 0).any() else "Every",
        )
