"""The count of what a reader could not use, so that nothing is skipped silently."""

from collections import Counter
from dataclasses import dataclass, field
from os import PathLike


@dataclass
class Skips:
    """Skipped records by reason, with the first place of each. A reason holds no varying detail."""

    counts: Counter[str] = field(default_factory=Counter)
    first_places: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, path: str | PathLike[str], place: str) -> None:
        """Count one record, such as ``add("no precursor m/z", path, "line 12")``."""
        self.counts[reason] += 1
        self.first_places.setdefault(reason, f"{path}, {place}")

    @property
    def total(self) -> int:
        """The number of skipped records."""
        return self.counts.total()

    def lines(self) -> list[str]:
        """Return one line per reason, the commonest first."""
        return [
            f"{count:,} skipped: {reason} (first at {self.first_places[reason]})"
            for reason, count in self.counts.most_common()
        ]
