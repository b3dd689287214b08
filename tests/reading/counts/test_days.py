"""--time. A bin holds 10 vehicles an hour on the first day, and 20 on the second."""

import numpy as np
import pandas as pd
import pytest

from confload import InputError


def bins(start="2024-05-14", hours=48, step="15min"):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(hours=hours), freq=step)[:-1]
    volume = np.where(times.day == 14, 10, 20) * (pd.Timedelta(step) / pd.Timedelta("1h"))
    return pd.DataFrame({"link_id": "a", "stamp": times, "volume": volume})


def written(form):
    counts = bins(step="1h")
    when = counts.pop("stamp").dt
    return counts.assign(
        **{
            "US stamps": {"stamp": when.strftime("%m/%d/%Y %I:%M %p")},
            "date and time": {"date": when.date, "stamp": when.strftime("%H:%M")},
            "hours ending": {"date": when.date, "stamp": when.hour + 1},
            "military": {"date": when.date, "stamp": 100 * when.hour},
            "date beside hour": {"stamp": when.date, "hour": when.hour},
            "all apart": {"year": 2024, "month": 5, "day": when.day, "stamp": when.hour},
        }[form]
    )


@pytest.mark.parametrize(
    "form",
    ["US stamps", "date and time", "hours ending", "military", "date beside hour", "all apart"],
)
def test_bins_add_up_to_days_however_their_times_are_written(parsed, form):
    days = parsed(written(form), time="stamp")
    assert days[["value", "days", "flaw"]].to_numpy().tolist() == [[240, 1, ""], [480, 1, ""]]


def test_each_day_is_an_observation_and_the_load_is_their_mean(read):
    network = read(bins(), time="stamp").network
    days = network.observations.table
    assert days["value"].tolist() == [240, 480]
    assert days["date"].tolist() == [pd.Timestamp("2024-05-14"), pd.Timestamp("2024-05-15")]
    assert network.observations.loads().loc[0, ["load", "days"]].tolist() == [360, 2]
    assert network.load[0] == 360


def test_part_days_are_left_out_and_that_is_said(read):
    result = read(bins("2024-05-14 12:00"), time="stamp")
    assert result.network.load[0] == 480
    assert result.network.observations.table["days"].tolist() == [0.5, 1, 0.5]
    assert "2 part days are left out" in result.summary
    assert result.doubts == []


def test_a_gap_or_a_code_makes_a_part_day(eastbound):
    counts = bins()
    assert eastbound(counts.drop(index=150), time="stamp")[0] == 240
    assert (
        eastbound(
            counts.assign(volume=counts["volume"].mask(counts.index == 5, -9999)), time="stamp"
        )[0]
        == 480
    )


def test_noon_to_noon_makes_one_day_and_a_morning_makes_none(read):
    morning = bins("2024-05-14 06:00", hours=6).assign(link_id="b")
    result = read(pd.concat([bins("2024-05-14 12:00", hours=24), morning]), time="stamp")
    np.testing.assert_array_equal(result.network.load[::2], [120 + 240, np.nan, np.nan])
    assert [found.code for found in result.reading.doubts] == ["no-whole-day"]


def test_counters_may_have_bins_of_different_widths(eastbound):
    counts = pd.concat(
        [bins(), bins(step="1h").assign(link_id="b"), bins(step="5min").assign(link_id="c")]
    )
    assert eastbound(counts, time="stamp") == pytest.approx([360, 360, 360])


def test_lanes_and_classes_are_added_within_each_day(eastbound):
    lanes = pd.concat([bins().assign(lane=lane) for lane in (1, 2)])
    counts = pd.concat([lanes.assign(kind="car"), lanes.assign(kind="van", volume=1)])
    counts["speed"] = np.random.default_rng(0).normal(50, 5, len(counts))
    assert eastbound(counts, time="stamp", period="kind", select="sum")[0] == 2 * (360 + 96)
    assert eastbound(counts, time="stamp", series="kind")[0] == 2 * (360 + 96)
    assert eastbound(counts, time="stamp", period="kind", select="van")[0] == 2 * 96


def test_one_day_can_be_chosen_and_a_sum_over_times_is_a_days(eastbound):
    counts = written("date and time")
    assert eastbound(counts, time="stamp", period="date", select="2024-05-14")[0] == 240
    assert eastbound(counts, time="stamp", where="date=2024-05-15")[0] == 480
    assert eastbound(counts, period="stamp", select="sum")[0] == 360


def test_bins_that_repeat_or_are_no_times_are_refused(parsed):
    twice = pd.concat([bins(), bins().assign(volume=7)])
    with pytest.raises(InputError, match="earlier row of the same place"):
        parsed(twice, time="stamp")
    with pytest.raises(InputError, match="'soon', but --time needs"):
        parsed({"link_id": "a", "stamp": ["7", "soon"], "volume": 1}, time="stamp")


def test_dates_with_a_stray_hour_are_whole_days(parsed):
    stamps = pd.date_range("2024-05-01", periods=20).strftime("%Y-%m-%dT00:00").tolist()
    stamps[3] = "2024-05-04T11:00"
    days = parsed(pd.DataFrame({"link_id": "a", "stamp": stamps, "volume": 500}), time="stamp")
    assert days[["value", "days", "flaw"]].to_numpy().tolist() == [[500, 1, ""]] * 20


def test_times_that_are_nearly_all_midnight_are_dropped_unless_they_are_asked_for(read):
    daily = bins("2023-01-01", hours=24 * 300, step="24h").assign(link_id="b")
    daily.loc[0, "stamp"] += pd.Timedelta("1h")
    guessed = read(daily, time="stamp").network
    assert guessed.observations.table["days"].tolist() == [1] * 300
    mixed = pd.concat([daily, bins(hours=24, step="1h")])
    assert read(mixed, time="stamp", column="counts.time=stamp").network.load[0] == 240
