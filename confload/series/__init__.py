"""Many years, classes and hours as one model of the observations.

In logs, a count of series s on a link in year t is

    level(link) + departure(link, s) + growth(t) + drift(link, t).

==============  ==============================================================================
``layout``      Which series there are, and which of them add up to which
``growth``      The year effects, from stations that were counted twice, and the size of drift
``departures``  The mean profile over the series, and the few ways in which links depart from it
``panel``       What RoadField learns: the level, and each of those ways, as fields over the map
``own_counts``  What a link's counts of other years or series say about it
``reconcile``   Parts that add up to their total
==============  ==============================================================================
"""
