import random
from datetime import date, datetime, timedelta

import pytest

from confload import InputError
from confload.reading.counts.dates import clock_minute, parse, start_of


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25", "2024/3/25", "20240325", "25.03.2024", "25/3/24", "03/25/2024", "45376"),
        *("25-MAR-24", "March 25th, 2024", "Mon Mar 25 10:00:00 2024", "lundi 25 mars 2024"),
        *("25. März 2024", "25 de marzo de 2024", "2024-03-25T23:30:00-05:00", "1711368000000"),
        "25/03/2024 - 27/03/2024",
    ],
)
def test_a_date_is_read_as_people_write_it(cell):
    assert set(parse(cell)[:2]) - {None} == {date(2024, 3, 25)}


@pytest.mark.parametrize("cell", ["junction 7 link 13 in", "Market 3 gate 21", "Main St 5-12"])
def test_a_word_that_only_begins_like_a_month_makes_no_date(cell):
    assert parse(cell)[:2] == (None, None)


def test_every_moment_comes_back_from_strftime():
    rng = random.Random(0)
    forms = {
        "%Y-%m-%d %H:%M:%S": "day_first",
        "%d.%m.%y %H:%M": "day_first",
        "%m/%d/%Y %I:%M %p": "month_first",
        "%A, %d %B %Y, %Hh%M": "day_first",
        "%Y%m%d%H%M": "day_first",
    }
    for _ in range(300):
        moment = datetime(1985, 1, 1) + timedelta(minutes=rng.randrange(25_000_000))
        for form, order in forms.items():
            written = parse(moment.strftime(form))
            assert getattr(written, order) == moment.date(), form
            assert written.minute == 60 * moment.hour + moment.minute, form


def test_no_text_breaks_the_parsers():
    rng = random.Random(1)
    pieces = [*"0123456789/.-: Th,", "2024", "31", "00", "may", "pm", "٣", "²", "\n", "9" * 30]
    for _ in range(4000):
        cell = "".join(rng.choices(pieces, k=rng.randrange(12)))
        days = [*parse(cell)[:2], start_of(cell)]
        assert all(1900 <= day.year <= 2100 for day in days if day), cell
        assert not clock_minute(cell) > 1440, cell


def surveys(*dates):
    return {"link_id": "a", "Date of Count": dates, "volume": range(1, len(dates) + 1)}


def test_the_column_settles_whether_the_day_or_the_month_is_first(eastbound):
    assert eastbound(surveys("03/04/2024", "04/03/2024", "01/13/2024"), select="latest")[0] == 2
    assert eastbound(surveys("03/04/2024", "04/03/2024", "13/01/2024"), select="latest")[0] == 1
    assert eastbound(surveys("Oct 2023", "May 2024", "Feb 2024"), select="latest")[0] == 2


def test_an_unsettled_order_is_refused_only_where_it_matters(eastbound):
    counts = surveys("03/04/2024", "04/03/2024")
    with pytest.raises(InputError, match=r"row \d+: Date of Count is '03/04/2024'.*--dates"):
        eastbound(counts, select="latest")
    assert eastbound(counts, select="latest", dates="day-first")[0] == 1
    assert eastbound(counts, select="latest", dates="month-first")[0] == 2
    assert eastbound(counts, where="year>=2024", select="mean")[0] == 1.5
