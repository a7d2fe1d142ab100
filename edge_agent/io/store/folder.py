"""The state folder: one writer at a time, and a backup to fall back on."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import structlog
from filelock import FileLock, Timeout

from edge_agent.core.errors import Failure, Refusal
from edge_agent.io.store.schema import VERSION, Update
from edge_agent.io.store.store import Store, journal_of

log = structlog.get_logger()


class InUse(Refusal):
    """Another process writes to the folder."""


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.store, self.backup = Store(path / "store.sqlite"), Store(path / "backup.sqlite")
        # The system releases it however the process ends, so no power cut leaves it behind.
        self._lock = FileLock(path / "agent.lock", timeout=0, thread_local=False)

    @contextmanager
    def owned(self, *, thorough: bool = True) -> Iterator[Store]:
        """The store, repaired and upgraded, for this process alone to write to.

        To check it thoroughly takes longer the older it is. A caller that skips that calls `repair` if it meets damage.
        """
        try:
            with explained(self.path):
                with suppress(OSError):  # on a full or read-only disk, what is there can still be read
                    self._take_lock()
                self.repair(thorough=thorough)
                yield self.store
        finally:
            self._lock.release(force=True)

    def existing_store(self) -> Store:
        """For reading, also while the agent runs."""
        if not self.store.path.exists():
            raise Refusal(f"there is no store in {self.path}; check agent.state_dir, or start `edge-agent run` first")
        return self.store

    def save(self, updates: Iterable[Update], *, after_failure: bool = False) -> None:
        # A store that has vanished is put back from its backup, not begun anew and then copied over that backup.
        if after_failure or not self._lock.is_locked or not self.store.path.exists():
            self._take_lock()
            self.repair()
        self.store.write(*updates)

    def _take_lock(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except Timeout:
            raise InUse(f"{self.path} is in use by a running agent; stop it, or set another agent.state_dir") from None

    def repair(self, *, thorough: bool = True) -> None:
        _set_aside_if_damaged(self.store, thorough=thorough)
        if not self.store.path.exists():
            _set_aside_if_damaged(self.backup)
            if self.backup.path.exists():
                self.backup.copy_to(self.store.path)
                log.warning("store_restored", backup=str(self.backup.path))
        if self.store.path.exists() and (version := self.store.format()) < VERSION:
            self._upgrade(version)

    def _upgrade(self, version: int) -> None:
        copy = self.path / f"store.format-{version}.sqlite"
        try:
            self.store.copy_to(copy)
            self.store.upgrade()
        except (sqlite3.Error, OSError) as error:
            # It can still be read. Saving fails until there is room, and each retry comes here again.
            log.error("store_upgrade_failed", detail=f"{error}; check the free space and permissions in {self.path}")
        else:
            log.info("store_upgraded", format=VERSION, old_copy=str(copy))

    @property
    def is_in_use(self) -> bool:
        """By another process."""
        try:
            with FileLock(self._lock.lock_file, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:
            return False


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        remedy = "check the disk and the folder's permissions" if not is_damage(error) else "`run` will repair it"
        raise Failure(f"the store in {folder} cannot be used: {error}; {remedy}") from None


def is_damage(error: sqlite3.Error) -> bool:
    """As against a disk that is full, locked, read-only or out of reach, where the file itself may be sound."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def _set_aside_if_damaged(store: Store, *, thorough: bool = True) -> None:
    if not store.path.exists():
        return
    try:
        if store.format() < VERSION or thorough:
            store.verify()
    except sqlite3.DatabaseError as error:
        if not is_damage(error):
            raise
        aside = store.path.with_suffix(f".damaged-{datetime.now(UTC):%Y%m%dT%H%M%S%f}.sqlite")
        with suppress(FileNotFoundError):
            journal_of(store.path).rename(journal_of(aside))
        store.path.rename(aside)
        log.error("store_damaged", reason=str(error), kept_as=str(aside))
