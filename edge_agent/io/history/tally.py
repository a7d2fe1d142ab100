"""Counts of what was read, and of what was left out."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Tally:
    rows_read: int = 0  # under the header, and not blank
    rows_dropped: Counter[str] = field(default_factory=Counter)  # by reason
    cells_dropped: Counter[str] = field(default_factory=Counter)  # by reason; each is a missing value in its row
    notes: list[str] = field(default_factory=list)  # what was assumed, for the user to confirm

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def add(self, other: "Tally", *, same_rows: bool) -> None:
        """Takes in another pass over the files, which read either other cells of the same rows, or other rows."""
        self.rows_read = max(self.rows_read, other.rows_read)
        if same_rows:
            self.rows_dropped |= other.rows_dropped
        else:
            self.rows_dropped += other.rows_dropped
        self.cells_dropped += other.cells_dropped
        for note in other.notes:
            self.note(note)

    def lines(self) -> list[str]:
        return [", ".join(f"{count} {label}" for label, count in self.summary().items()), *self.notes]

    def summary(self) -> dict[str, int]:
        """The counts under readable labels, such as "rows dropped: repeated"."""
        dropped = {"rows": self.rows_dropped, "cells": self.cells_dropped}
        return {"rows read": self.rows_read} | {
            f"{what} dropped: {reason}": count
            for what, counts in dropped.items()
            for reason, count in counts.most_common()
            if count
        }
