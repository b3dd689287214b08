"""RoadField: a Gaussian process along roads, corrected by a forest. Made for few, noisy counts.

:func:`fit_roadfield` runs these in order:

=============  ===============================================================================
``sites``      What is estimated: sites, with features and random ``partitions`` into stretches
``evidence``   What is learned from: each split's training loads, less the prior mean
``kernels``    The covariance functions; ``process`` adds them up and gives the likelihood
``training``   Adam on that likelihood
``posterior``  The robust posterior; ``prediction`` takes it over the map, in ``tiles``
``forest``     Trees that correct its mean and size its errors
``directions`` From a two-way road to its two links
=============  ===============================================================================

The tuned numbers were set on the real networks, by the error on stations hidden with seeds from
1000, unless their comment says otherwise.
"""

from confload.roadfield.fit import FittedField, fit_roadfield
from confload.roadfield.training import Settings

__all__ = ["FittedField", "Settings", "fit_roadfield"]
