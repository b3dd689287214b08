"""Name the counts that found no link."""

from confload.doubts import MATCHED, doubt
from confload.observations import Observations
from confload.reading.counts.rows import CountRows
from confload.reading.counts.statuses import NO_WHOLE_DAY, status_of
from confload.reading.matching.statuses import DESPITE_NAMES

_NAMED = 8  # Counts that a doubt names.


def doubt_unplaced(
    observations: Observations, counts: CountRows, separate: bool, by_name: bool = False
) -> str:
    """Raise a doubt for each reason that has a remedy. Return what to say if all are lost.

    ``by_name`` says that road names were used to match them.
    """
    table, name = observations.table, counts.table.name
    remedies = {code: s.remedy for code in table["code"].unique() if (s := status_of(code))}
    remedies |= DESPITE_NAMES if by_name else {}
    remedy = table["code"].map(remedies).fillna("")
    lost = table[(table["status"] != MATCHED) & (remedy != "")]
    for code, rows in lost.groupby("code"):
        status, ids = status_of(str(code)), rows["id"].drop_duplicates()
        assert status is not None
        reason = rows["note"].iloc[0] if rows["note"].nunique() == 1 else status.sentence
        listed = ", ".join(ids.head(_NAMED)) + (" and more" if len(ids) > _NAMED else "")
        doubt(
            status.code,
            f"{len(rows):,} of the counts in {name} are {status.outcome} and left out ({reason}): "
            f"{listed}.",
            f"{remedies[status.code]} count_report.csv lists all.",
            counts=len(rows),
        )
    if lost.empty:
        return (
            f"{name}: {counts.load} holds no counts. Fill it in, or name another column with "
            "--load."
        )
    advice = " Check the ids, or --crs and --counts-crs." if separate else ""
    if lost["code"].iloc[0] == NO_WHOLE_DAY.code:
        advice = f" {NO_WHOLE_DAY.remedy}"
    return (
        f"{counts.table.where(lost.index[0])}: {lost['note'].iloc[0]}, and no other count found a "
        f"link either.{advice}"
    )
