"""`python -m tests.io.store.freeze` writes a store in the present format to formats/, as SQL.

Run it once for each new format. A file that has been released is never written again: users have stores like it.
"""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from edge_agent.config.knowledge import Note
from edge_agent.config.load import load_config
from edge_agent.core.status import Event
from edge_agent.io.store.folder import StateFolder
from edge_agent.io.store.schema import VERSION, Update
from simulators import Plant
from tests.io.store.lives import live_on, samples

FORMATS = Path(__file__).with_name("formats")
PLANTS = {
    name: Plant(kind, life_h=600, step_h=1, stops=0, load=None if kind == "indicator" else "constant")
    for name, kind in {"SOFC": "sofc", "PEM": "pem", "Süd": "indicator"}.items()
}
NOTE = Note(kind="upset", at_h=101, until_h=112, text="Gas cleaning")
EVENT = Event(1.7e9, "link_lost", "no answer", True, 305.0)
SIGNED = Event(1.7e9, "note_added", "upset from 101 to 112 h", False, 305.0, "shift", 280.0, 295.0)
FROZEN_AT_H = 305  # in the middle of a bin


def thaw(dump, path):
    with closing(sqlite3.connect(path)) as db:
        db.create_function("exact", 1, float)
        db.executescript(dump.read_text(encoding="utf-8"))


def _dump(db):
    yield "BEGIN;"
    yield from (f"{sql};" for (sql,) in db.execute("SELECT sql FROM sqlite_master WHERE sql NOT NULL"))
    for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
        for row in db.execute(f"SELECT * FROM {table}"):
            yield f"INSERT INTO {table} VALUES ({', '.join(map(_literal, row))});"
    for pragma in ("application_id", "user_version"):
        yield f"PRAGMA {pragma} = {db.execute(f'PRAGMA {pragma}').fetchone()[0]};"
    yield "COMMIT;"


def _literal(value):
    if isinstance(value, float):
        return f"exact('{value!r}')"  # SQLite's own parser may miss the last bit, which the checksum would notice
    if isinstance(value, bytes):
        return "X'00'"  # a snapshot serves only the code that made it
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else str(value)


def main():
    config = load_config(FORMATS / "agent.toml")
    with tempfile.TemporaryDirectory() as scratch:
        folder = StateFolder(Path(scratch))
        live_on(folder, config, samples(PLANTS["Süd"], 0, 25), "Süd")
        with folder.owned():
            folder.save([Update("Süd", 2, {})])
        for name, plant in PLANTS.items():
            live_on(folder, config, samples(plant, 0, FROZEN_AT_H), name)
        with folder.owned() as store:
            store.set_notes("PEM", 1, [NOTE])
            store.remember("example", {"kept": [1, 2]})
            folder.save([Update("PEM", 1, store.checkpoint("PEM", 1), events=[EVENT, SIGNED])])
        with closing(sqlite3.connect(folder.store.path)) as db:
            lines = ["-- Simulated stacks, written by tests/io/store/freeze.py. Never change this file.", *_dump(db)]
    with (FORMATS / f"{VERSION}.sql").open("x", encoding="utf-8", newline="\n") as file:
        print(*lines, sep="\n", file=file)


if __name__ == "__main__":
    main()
