"""What became of each count, in plain sentences."""

from confload.counts import AMBIGUOUS, UNMATCHED
from confload.network import Network
from confload.reading.counts.report import count_report
from confload.reading.review import TOTALS

__all__ = ["count_report", "count_sentences"]


def count_sentences(network: Network) -> list[str]:
    if network.counts is None:
        return []
    tally, sentences = network.counts.tally(), [TOTALS] if network.counts.has_totals else []
    if left_out := tally[AMBIGUOUS] + tally[UNMATCHED]:
        sentences.append(
            f"{left_out:,} of the {sum(tally.values()):,} counts that were given are not used; "
            "count_report.csv says why."
        )
    return sentences
