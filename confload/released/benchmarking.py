"""Released names of the suites."""

from confload.benchmarking.stations import CountedNetwork

Survey = CountedNetwork
