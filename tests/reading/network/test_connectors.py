"""Zones that only the class of their connectors tells."""

import pandas as pd
import pytest

from confload import InputError, check
from confload.features.hierarchy import countable

ZONES = {f"z{i}" for i in range(12)}


def town(road_class="CC", spokes=2):
    """A main road of 24 blocks, with 12 nodes beside it that each have so many spokes to it."""
    road = [(f"n{i}", f"n{i + 1}", "main", 100 + i) for i in range(24)]
    beside = [
        (f"z{i}", f"n{2 * i + k}", road_class, None) for i in range(12) for k in range(spokes)
    ]
    table = pd.DataFrame(road + beside, columns=["from", "to", "facility_type", "volume"])
    return table.assign(directed=0)


def doubts(result):
    return [found for found in result.network.reading.doubts if found.code == "unmarked-zones"]


def zones(result):
    return set(result.network.nodes["node_id"][result.network.zones])


@pytest.mark.parametrize(("road_class", "spokes"), [("CC", 2), (9, 2), ("Centroid conn.", 1)])
def test_connectors_raise_a_doubt_whose_option_marks_their_zones(road_class, spokes):
    table = town(road_class, spokes)
    unmarked = check(table)
    (found,) = doubts(unmarked)
    assert zones(unmarked) == set()

    marked = check(table, meaning=found.options[1:])
    assert zones(marked) == ZONES
    assert marked.network.connectors.sum() == 12 * spokes * 2
    assert not doubts(marked)


def test_a_connector_between_two_junctions_is_no_place_for_a_count():
    table = town()
    table.loc[len(table)] = ["n0", "n7", "CC", None, 0]
    network = check(table, meaning="CC=connector").network
    assert network.connectors.sum() == 48
    assert countable(network).tolist() == (network.attributes["road_class"] == "main").tolist()


def test_driveways_are_not_taken_for_connectors():
    assert not doubts(check(town("service", spokes=1)))


def test_a_class_that_cannot_be_connectors_is_refused():
    with pytest.raises(InputError, match="The classes are cc, main"):
        check(town(), meaning="zc=connector")
    with pytest.raises(InputError, match="Name their column"):
        check(town().drop(columns="facility_type"), meaning="cc=connector")
    table = town()
    table.loc[5, "facility_type"] = "bridge"
    with pytest.raises(InputError, match="no node is touched by the class bridge alone"):
        check(table, meaning="bridge=connector")
