"""Why a count is not used, other than for want of a link."""

from confload.doubts import AMBIGUOUS, UNMATCHED, Status
from confload.reading.matching.statuses import STATUSES as OF_MATCHING

MISSING_CODE = Status("missing-value-code", UNMATCHED, "a missing-value code")
ZERO = Status("zero", UNMATCHED, "0 is taken as not counted")
PART_DAY = Status("part-day", UNMATCHED, "only part of its day was counted")
BAD_DAY = Status("bad-day", UNMATCHED, "its counter was dead, stuck or far off on that day")
NO_WHOLE_DAY = Status(
    "no-whole-day",
    UNMATCHED,
    "no whole day was counted at its place",
    "To add up bins that make no whole day, use --period and --select sum in place of --time.",
)
ROW_LEFT_OUT = Status(
    "row-left-out",
    UNMATCHED,
    "its row is not part of the network",
    "Add --all-modes if those rows are paths that were counted, or draw their lines if those are "
    "empty.",
)
CLASH = Status(
    "clash",
    AMBIGUOUS,
    "a different count has the same place and link",
    "Keep one with --where, or name the column that tells them apart with --period or --direction.",
)
_ALL = (MISSING_CODE, ZERO, PART_DAY, BAD_DAY, NO_WHOLE_DAY, ROW_LEFT_OUT, CLASH)
_OWN = {status.code: status for status in _ALL}


def status_of(code: str) -> Status | None:
    """Return the status with this code, unless it is one of being set aside on request."""
    return _OWN.get(code) or OF_MATCHING.get(code)
