"""Files and rows in any order, by time or by an hour counter."""

import random
import tracemalloc
from datetime import timedelta
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.config.history import HistorySettings
from edge_agent.core.errors import Refusal
from edge_agent.io.history.record import Record
from edge_agent.io.history.units import Column
from tests.io.history.exports import COLUMNS, HOURS, ROWS, expected, one_tag, read, readings, record, save, table


def counted(rows):
    return "h,x\n" + "".join(f"{hours},{x}\n" for hours, x in rows)


def by_counter(folder, *parts):
    found = read(folder, *map(counted, parts), columns=[HOURS, "x"], time=None)
    return [tuple(values) for _, values in found]


def life(hours, first_x=0):
    return [(each, first_x + n) for n, each in enumerate(hours)]


@st.composite
def exports(draw, rows):
    """Stretches that cover `rows`: overlapping, some newest first, in any order."""
    cuts = sorted(draw(st.sets(st.integers(1, len(rows) // 8 - 1), max_size=3)))
    ends = [0, *(8 * cut for cut in cuts), len(rows)]
    parts = [rows[max(a - draw(st.integers(0, 9)), 0) : b] for a, b in pairwise(ends)]
    return draw(st.permutations([part[:: draw(st.sampled_from([1, -1]))] for part in parts]))


@given(parts=exports(ROWS), joined=st.booleans())
def test_overlapping_exports_give_each_row_once(tmp_path_factory, parts, joined):
    texts = [table(part) for part in parts]
    assert read(tmp_path_factory.mktemp("parts"), *(["".join(texts)] if joined else texts)) == expected()


FINE, HOURLY = life(n / 2 for n in range(48)), life(500 + n // 3 for n in range(48))


@given(case=st.sampled_from([FINE, HOURLY]).flatmap(lambda rows: st.tuples(st.just(rows), exports(rows))))
def test_a_counter_orders_overlapping_exports_too(tmp_path_factory, case):
    rows, parts = case
    assert by_counter(tmp_path_factory.mktemp("parts"), *parts) == rows


@pytest.mark.parametrize(
    "joined",
    [FINE[:30] + FINE[20:], FINE[20:] + FINE[:20], FINE[20:] + FINE[:30], random.Random(1).sample(FINE, len(FINE))],
)
def test_a_counter_orders_one_file(tmp_path, joined):
    assert by_counter(tmp_path, joined) == FINE


@pytest.mark.parametrize(
    "hours",
    [
        [*range(100, 130), *range(20)],
        [*range(30), *range(50)],
        [*range(100, 120), 0, 0, *range(120, 140)],
        [*range(100, 120), 65535, *range(120, 140)],
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_restarts_and_glitches_of_a_counter_stay_in_place(tmp_path, hours, direction):
    assert by_counter(tmp_path, life(hours)[::direction]) == life(hours)


def test_files_around_a_restart_must_come_in_order(tmp_path):
    parts = life(range(50)), life([*range(50, 80), *range(10)], 100), life(range(10, 40), 200)
    assert by_counter(tmp_path, *parts) == [row for part in parts for row in part]
    for wrong in ((0, 2, 1), (1, 0, 2)):
        with pytest.raises(Refusal, match="from the oldest to the newest"):
            by_counter(tmp_path, *(parts[n] for n in wrong))
    # Another order may be a life too, with one more restart.
    found = record(tmp_path, *(counted(parts[n]) for n in (1, 2, 0)), columns=[HOURS, "x"], time=None)
    assert [tuple(values) for _, values in found] == parts[1] + parts[2] + parts[0]
    assert "in the order given" in found.tally.notes[0]


def test_equal_readings_within_one_tick_are_all_kept(tmp_path):
    rows = [(n // 4, n % 4 // 2) for n in range(40)]
    assert by_counter(tmp_path, rows) == rows


def test_rows_whose_seconds_a_spreadsheet_dropped_are_all_kept_in_order(tmp_path):
    rows = readings(step=timedelta(seconds=20))
    found = read(tmp_path, table(rows[::-1], "%Y-%m-%d %H:%M"))
    assert [values for _, values in found] == [values for _, values in expected(rows)]


def test_a_second_export_with_fewer_digits_is_a_repeat(tmp_path):
    found = record(tmp_path, table(), table(number=lambda value: f"{value:.3g}"))
    assert list(found) == expected()
    assert found.tally.rows_dropped["repeated"] > 30


def test_without_any_time_rows_come_as_they_stand(tmp_path):
    found = read(tmp_path, "x\n3\n1\n1\n", "x\n2\n", columns=["x"], time=None)
    assert [values for _, values in found] == [[3], [1], [1], [2]]


def test_a_file_may_lack_a_column_only_if_another_has_it_for_that_time(tmp_path):
    assert read(tmp_path, one_tag(3), one_tag(1), one_tag(2)) == expected()
    with pytest.raises(Refusal, match=r"part1\.csv: there is no column 'Volts'"):
        read(tmp_path, table(ROWS[:20]), one_tag(1, ROWS[20:]))


def test_memory_does_not_grow_with_the_rows_and_progress_only_rises(tmp_path):
    def peak(count):
        paths, shares = save(tmp_path, table(readings(step=timedelta(minutes=1), count=count))), []

        def advance(share):
            if not shares:
                tracemalloc.reset_peak()  # the search for the header reads up to a MiB at once
            shares.append(share)

        found = Record(paths, [*map(Column, COLUMNS)], HistorySettings(time={"column": "Time"}), on_progress=advance)
        tracemalloc.start()
        assert sum(1 for _ in found) == count
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert shares == sorted(shares) and shares[-1] == 1
        return most

    assert peak(16_000) < peak(7_000) + 9_000 * 16  # to keep one float of each row would take 32 bytes
