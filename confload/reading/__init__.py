"""From plain tables to a network and its counts, one step per module."""
