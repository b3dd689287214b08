"""All that is computed of a network before a load is seen, each part once and only if needed."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from confload.cores import in_background
from confload.features.continuity import Continuity, continuity
from confload.features.links import describe_links
from confload.features.routes import log_flows
from confload.features.sketch import SKETCH_FLOWS, sketch_traffic
from confload.features.table import Features
from confload.network import Network


class Description:
    """A network's load-free features.

    Args:
        network: The network as a model may see it.
        routes: Include route flows and the sketch of the traffic.
    """

    def __init__(self, network: Network, routes: bool) -> None:
        self.network, self.routes = network, routes
        self._started: dict[str, Callable[[], Features]] = {}

    def start(self, sketch: bool) -> None:
        """Begin the slow parts on other cores: the link features and, if asked, the sketch."""
        self._started["links"] = in_background(self._links)
        if sketch:
            self._started["sketch"] = in_background(self._sketch)

    @cached_property
    def links(self) -> Features:
        return self._started.pop("links", self._links)()

    @cached_property
    def sketch(self) -> Features:
        """The sketch's log flows, or no column without ``routes``."""
        return self._started.pop("sketch", self._sketch)()

    @property
    def traffic(self) -> np.ndarray:
        """The sketch's log flow of all trips, or 0 without ``routes``."""
        flows = self.sketch.values
        return flows[:, 0] if flows.shape[1] else np.zeros(len(flows))

    @cached_property
    def continuity(self) -> Continuity:
        return continuity(self.network)

    def _links(self) -> Features:
        return describe_links(self.network, self.routes)

    def _sketch(self) -> Features:
        if not self.routes:
            return Features.of({}, len(self.network.links))
        return Features(SKETCH_FLOWS, log_flows(sketch_traffic(self.network, self.continuity)))
