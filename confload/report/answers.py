"""The answers to a planner's questions, each in plain sentences with what it guarantees."""

from typing import NamedTuple

import pandas as pd

from confload.decisions.first_counts import PLANNED, FirstCounts
from confload.decisions.questions import Questions
from confload.decisions.suspects import FALSE_DISCOVERY_RATE, GROSS_FACTOR, judged_values
from confload.decisions.totals import ENOUGH
from confload.report.summary import factor

NEXT_COUNTS = (
    "This is advice under the model's idea of how errors hang together, with no guarantee. Mark "
    "counts that you place by it with --chosen, so that they train but do not calibrate."
)
_NAMED = 5  # Gross errors that the summary names.


class Answers(NamedTuple):
    """The tables of a result, and what counts on an uncounted class would do."""

    intervals: pd.DataFrame
    count_report: pd.DataFrame
    totals: pd.DataFrame | None = None
    next: pd.DataFrame | None = None
    first_counts: FirstCounts | None = None
    series: pd.DataFrame | None = None


def answer_sentences(answers: Answers, questions: Questions) -> dict[str, str]:
    """Return a short paragraph for each question that was answered."""
    found = {}
    if len(gross := gross_errors(answers.count_report)):
        found["gross"] = _gross(gross)
    if "p_exceeds" in answers.intervals:
        found["exceedance"] = _exceedance(answers.intervals["p_exceeds"], questions.compared)
    if "p_value" in answers.count_report and answers.count_report["p_value"].notna().any():
        found["suspects"] = _suspects(answers.count_report)
    if answers.totals is not None:
        found["totals"] = _totals(answers.totals, questions.summed)
    if answers.next is not None and len(answers.next):
        found["next"] = next_sentence(answers.next)
    if answers.first_counts is not None:
        found["first_counts"] = _first_counts(answers.first_counts)
    return found


def gross_errors(report: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each station with a gross error, the most surprising first."""
    if "gross_error" not in report:
        return report[:0]
    rows = report[report["gross_error"]].sort_values("rank", kind="stable")
    label = rows["station"].fillna(rows["count_id"]) if "station" in rows else rows["count_id"]
    return rows.assign(label=label, value=judged_values(rows)).drop_duplicates("label")


def _gross(rows: pd.DataFrame) -> str:
    named = "; ".join(
        f"{row.label} on link {row.link_id} is {row.value:,.8g} where "
        f"{amount(row.prediction)} was expected ({row.reason})"
        for row in rows[:_NAMED].itertuples()
    )
    more = f", and {len(rows) - _NAMED:,} more are marked in count_report.csv" * (
        len(rows) > _NAMED
    )
    return (
        f"Likely gross errors: {named}{more}. Each is over {GROSS_FACTOR} times off and far "
        "outside its interval. That is a hint, with no guarantee, and no count was dropped."
    )


def _first_counts(gain: FirstCounts) -> str:
    roads = (
        "the commonest assumed roads" if gain.road_class is None else f"the class {gain.road_class}"
    )
    (now, then), (all_now, all_then) = gain.of_class, gain.of_all
    return (
        f"{PLANNED} counts on {roads} would narrow the interval of its total from a factor of "
        f"{factor(now)} to {factor(then)}, and that of the whole network from "
        f"{all_now:.2f} to {all_then:.2f}."
    )


def _exceedance(chance: pd.Series, compared: str) -> str:
    return (
        f"Each link's load, in the units of the counts, was compared with {compared}: "
        f"{(chance > 0.5).sum():,} links are more likely above than not, and "
        f"{(chance >= 0.9).sum():,} have a chance of 90% or more. The chances are right on average "
        "over links like the counted ones; there is no guarantee for one link, or for an "
        "extrapolated one."
    )


def _suspects(report: pd.DataFrame) -> str:
    flagged = report.loc[report["suspect"], "count_id"].nunique()
    finding = (
        f"{flagged:,} counts are flagged as suspect, but not dropped"
        if flagged
        else "No count is flagged as suspect"
    )
    return (
        f"{finding}. Of the stations that are flagged, at most "
        f"{FALSE_DISCOVERY_RATE:.0%} are expected to be sound, provided that sound counts' errors "
        "have moderate tails. Fewer than about ten cannot be flagged, so also look at the lowest "
        "p-values in count_report.csv; that ranking has no guarantee."
    )


def _totals(totals: pd.DataFrame, summed: str) -> str:
    whole, classes = totals.iloc[-1], totals.iloc[:-1]
    thin = classes.loc[
        (classes["stations"] < ENOUGH) & (classes["lower"] < classes["upper"]), "class"
    ]
    text = (
        f"The total of {summed} over all directed links is {amount(whole['total'])} "
        f"({amount(whole['lower'])} to {amount(whole['upper'])}), of which "
        f"{whole['extrapolated_share']:.0%} rests on extrapolated links. The interval holds about "
        "as often as a link's does if counts are placed at random within each class. For a class "
        "without counts it rests on an assumption, and has no guarantee."
    )
    if len(thin):
        names = ", ".join(thin[:6]) + (" and more" if len(thin) > 6 else "")
        text += f" Classes with fewer than {ENOUGH} stations have no guarantee: {names}."
    return text


def next_sentence(table: pd.DataFrame) -> str:
    return (
        f"Counting the {len(table):,} suggested roads, in both directions, would remove about "
        f"{table['gain'].sum():.1%} of the error variance on uncounted links. {NEXT_COUNTS}"
    )


def amount(value: float) -> str:
    """Round to four digits.

    >>> amount(12_345_678), amount(0.123456)
    ('12,350,000', '0.1235')
    """
    return f"{float(f'{value:.4g}'):,.15g}"
