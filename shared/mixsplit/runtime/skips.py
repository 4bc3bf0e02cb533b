"""The count of what a reader could not use or had to reinterpret, so that neither happens silently."""

from collections import Counter
from dataclasses import dataclass, field
from os import PathLike


@dataclass
class Skips:
    """Skipped records by reason, and notes on others, with the first place of each.

    A reason or a note holds no varying detail.
    """

    counts: Counter[str] = field(default_factory=Counter)
    first_places: dict[str, str] = field(default_factory=dict)
    notes: Counter[str] = field(default_factory=Counter)

    def add(self, reason: str, path: str | PathLike[str], place: str) -> None:
        """Count one record, such as ``add("no precursor m/z", path, "line 12")``."""
        self.counts[reason] += 1
        self.first_places.setdefault(reason, f"{path}, {place}")

    def note(self, remark: str, path: str | PathLike[str], place: str) -> None:
        """Count one record that is used, but not just as its file states it."""
        self.notes[remark] += 1
        self.first_places.setdefault(remark, f"{path}, {place}")

    @property
    def total(self) -> int:
        """The number of skipped records."""
        return self.counts.total()

    def lines(self) -> list[str]:
        """Return one line per reason and then one per note, the commonest first."""
        return [
            f"{count:,} {verb}: {reason} (first at {self.first_places[reason]})"
            for verb, counts in (("skipped", self.counts), ("noted", self.notes))
            for reason, count in counts.most_common()
        ]
