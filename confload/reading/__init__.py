"""From plain tables to a network and its counts, one step per module.

``files.read_network`` opens the files, and ``build.build_network`` runs these in order:

============  =========================================================================
``network``   The link table's rows become links
``counts``    The count table's rows become observations, on links that ``matching`` finds
``review``    Later, once the options have filtered it: is this the network that was meant?
============  =========================================================================

All of them take names from ``columns``, and positions from ``places``.
"""
