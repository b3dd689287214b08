"""What ``estimate`` and ``predict`` return, and how it is put together from a calibrated model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from confload.callbacks import Calibration
from confload.data import LoadDataModule
from confload.decisions.exceedance import Distribution
from confload.decisions.next_counts import suggest_counts
from confload.decisions.questions import Questions
from confload.decisions.suspects import judge_counts
from confload.decisions.totals import class_totals
from confload.declaring import advertise, check_names
from confload.models import LoadModel
from confload.options import SuggestOptions
from confload.progress import stage
from confload.report.answers import Answers, answer_sentences
from confload.report.counts import count_report
from confload.report.metrics import planner_metrics
from confload.report.page import render_page
from confload.report.wording import plain_summary
from confload.results import Estimates
from confload.writing.results import write_results


@dataclass(frozen=True, eq=False)
class Result:
    """Every result file as an attribute, and further answers that need no training.

    Attributes:
        intervals: A row per link, as in ``intervals.csv``.
        metrics: As in ``metrics.json``.
        summary: What was estimated and how far to trust it, in plain sentences.
        count_report: A row per count and link that it covers, as in ``count_report.csv``.
        totals: As in ``totals.csv``, if they were asked for.
        next: The roads to count next, as in ``next.csv``.
        estimates: The calibrated outputs, which give intervals for any other α or method.
    """

    intervals: pd.DataFrame
    metrics: dict[str, Any]
    summary: str
    count_report: pd.DataFrame = field(default_factory=pd.DataFrame)
    totals: pd.DataFrame | None = None
    next: pd.DataFrame | None = None
    estimates: Any = field(default=None, repr=False)
    _suggest: Callable[[SuggestOptions], pd.DataFrame] | None = field(default=None, repr=False)

    def quantile(self, level: float) -> pd.Series:
        """Return the load below which each link lies with this chance; α/2 gives ``lower``."""
        return pd.Series(Distribution(self.estimates).quantile(level), name=level)

    def p_exceeds(self, threshold: Any) -> pd.Series:
        """Return the chance that each link's load is above a number, or its own of many."""
        return pd.Series(Distribution(self.estimates).p_exceeds(threshold), name="p_exceeds")

    def suggest(self, **options: Any) -> pd.DataFrame:
        """Return the roads that are most worth counting next, best first.

        Args:
        """
        assert self._suggest is not None
        check_names(SuggestOptions, options)
        return self._suggest(SuggestOptions(**options))


advertise(Result.suggest, SuggestOptions, Result.suggest)


@stage("Answering")
def answer(
    calibration: Calibration, model: LoadModel, datamodule: LoadDataModule, questions: Questions
) -> Result:
    """Answer the questions from a model that ``calibration`` has just calibrated."""
    estimates: Estimates = calibration.estimates[0]
    intervals, totals, ahead = estimates.table, None, None
    suggest = partial(suggest_counts, estimates, model, datamodule)
    report = count_report(estimates.data.network, intervals["prediction"].to_numpy())
    report = judge_counts(estimates, report)
    if questions.threshold is not None:
        chance = Distribution(estimates).p_exceeds(questions.threshold)
        intervals = intervals.assign(p_exceeds=chance.round(4))
    if questions.classes is not None:
        totals = class_totals(estimates, questions.classes, questions.weight)
    if questions.suggestions and np.isfinite(intervals["upper"]).all():
        ahead = suggest(SuggestOptions(number=questions.suggestions))
    metrics = calibration.metrics | planner_metrics(estimates, questions)
    metrics["model"] = type(model).__name__
    answers = answer_sentences(Answers(intervals, report, totals, ahead), questions)
    summary = "\n".join([*plain_summary(estimates, metrics), *answers.values()])
    return Result(intervals, metrics, summary, report, totals, ahead, estimates, suggest)


@stage("Writing")
def write_result(result: Result, questions: Questions, folder: Path, title: str) -> None:
    """Write every file but the checkpoint."""
    answers = Answers(result.intervals, result.count_report, result.totals, result.next)
    page = render_page(
        result.estimates, result.metrics, title, questions.hourly, answers, questions
    )
    write_results(folder, result.estimates.data.network, *answers, result.metrics, page)
