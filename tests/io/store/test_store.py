import sqlite3
from contextlib import closing
from dataclasses import dataclass, fields, replace
from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.core.status import Event, Forecast, Rul, State
from edge_agent.io.store import schema
from edge_agent.io.store.schema import Update
from edge_agent.io.store.store import Store

NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
FORECASTS = st.builds(
    Forecast,
    **dict.fromkeys(["operating_hours", "centre_h", "wear", "health"], NUMBERS),
    **dict.fromkeys(["utc_s", "trend_health", "replacement_utc_s"], st.none() | NUMBERS),
    state=st.sampled_from(State),
    alarm=st.booleans(),
    rul=st.none() | st.builds(Rul, NUMBERS, st.dictionaries(st.floats(0, 1), NUMBERS, min_size=1), NUMBERS),
)


def hourly(count):
    return [Forecast(operating_hours=h, utc_s=3600 * h, centre_h=h, wear=h / 7, health=1.0) for h in range(count)]


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store.sqlite")


@given(FORECASTS, st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1))
def test_a_forecast_comes_back_to_the_last_digit(tmp_path_factory, forecast, name):
    store = Store(tmp_path_factory.mktemp("store") / "store.sqlite")
    store.write(Update(name, 1, {"wear": forecast.wear}, [forecast]))
    store.verify()
    assert store.last(name, 1) == forecast
    assert store.checkpoint(name, 1) == {"wear": forecast.wear}


@given(st.dictionaries(st.tuples(st.sampled_from("ABC"), st.integers(1, 3)), st.sets(NUMBERS, max_size=3), min_size=1))
def test_the_last_cursor_is_the_newest_bin_of_the_newest_life_that_has_one(tmp_path_factory, lives):
    store, [plain] = Store(tmp_path_factory.mktemp("store") / "store.sqlite"), hourly(1)
    store.write(*(Update(*key, {}, [replace(plain, centre_h=h) for h in hours]) for key, hours in lives.items()))
    bins = sorted((stack, (life, h)) for (stack, life), hours in lives.items() for h in hours)
    assert store.last_cursors() == dict(bins)


def test_values_that_sqlite_changes_are_not_taken_for_damage(store):
    [plain] = hourly(1)
    store.write(Update("A", 1, {}, [replace(plain, wear=-0.0, trend_health=nan, rate_changed=np.False_)]))
    store.verify()
    assert store.last("A", 1) == plain


def test_a_new_field_gets_its_column_and_its_checksum_with_no_upgrade(store, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(Forecast):
        maker: str | None = None
        pressure_bar: float | None = None
        wet: bool = False

    old, new = hourly(2)
    store.write(Update("A", 1, {}, [old], [Event(0.0, "alarm_raised", "", np.True_)]))
    with monkeypatch.context() as patch:
        added = {each.name: each.default for each in fields(Later)[-3:]}
        patch.setitem(schema._DEFAULTS, Later, schema._DEFAULTS[Forecast] | added)
        patch.setattr(schema, "Forecast", Later)
        later = Later(**new.measurements(), maker="North", pressure_bar=30.0, wet=True)
        store.write(Update("A", 1, {}, [later]))
        assert list(store.forecasts("A", 1)) == [Later(**old.measurements()), later]
    store.verify()
    assert list(store.forecasts("A", 1)) == [old, new]  # as a release reads it that lacks the fields
    with closing(sqlite3.connect(store.path)) as db, db:
        db.execute("UPDATE bins SET pressure_bar = 31 WHERE pressure_bar")
    with pytest.raises(sqlite3.DatabaseError):
        store.verify()


def test_a_save_that_fails_half_way_leaves_nothing(store):
    store.write(Update("A", 1, {"saves": 1}, hourly(3)))
    with pytest.raises(ValueError):
        store.write(Update("A", 1, {"saves": 2}, hourly(9)), Update("B", 1, {"saves": object()}))
    assert (store.checkpoint("A", 1), list(store.forecasts("A", 1))) == ({"saves": 1}, hourly(3))


def test_a_long_history_is_read_whole_and_does_not_lock_out_the_writer(store):
    bins = hourly(4500)
    store.write(Update("A", 1, {}, bins[:-1]), Update("A", 2, {}, bins[:5]), Update("B", 1, {}, bins[:7]))
    reading = store.forecasts("A", 1)
    first = next(reading)
    store.write(Update("A", 1, {}, bins[-1:]))
    assert [first, *reading] == bins


def test_the_archive_shows_the_present_life_and_never_raises(store):
    bins = hourly(101)
    assert store.overview("A", 5) == store.between("A", 0, 1e9, 5, False) == []
    assert not store.path.exists()

    store.write(Update("A", 1, {}, hourly(300)), Update("A", 2, {}, bins))
    assert store.overview("A", 5) == bins[::25]
    assert store.overview("A", 1) == bins[-1:]
    assert store.overview("A", 101) == bins
    assert store.between("A", 3600 * 98, 1e9, 9, False) == bins[98:]
    assert store.between("A", 0, 3600 * 50, 2, True) == [bins[50], bins[49]]

    with closing(sqlite3.connect(store.path)) as db, db:
        db.execute("UPDATE bins SET health = 2 WHERE centre_h = 50")
    assert (store.overview("A", 5), store.between("A", 0, 3600 * 50, 2, True)) == ([], None)
