"""What the engine returns: one record for each component of each spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Floats

COMPONENT = np.dtype(
    [
        ("spectrum", "<i4"),
        ("rank", "<i4"),  # 0 for the first component
        ("slot", "<i4"),  # its place among the spectrum's candidates
        ("is_upstream", "<i4"),  # 1 if an upstream engine named it
        ("candidates", "<i4"),  # library entries in the precursor window
        # The match on the peaks that earlier components leave.
        ("evidence", "<f4"),
        ("fit", "<f4"),
        ("target_rival", "<f4"),  # the most that another target ion earns on this one's peaks
        ("against", "<f4"),
        ("margin", "<f4"),
        ("scale", "<f4"),
        ("matched_peaks", "<f4"),
        ("matched_weight", "<f4"),
        ("shared_weight", "<f4"),
        ("residual_share", "<f4"),
        ("projected_cosine", "<f4"),
        ("dot_bias", "<f4"),
        ("fragment_error", "<f4"),
        ("fragment_error_ppm", "<f4"),
        ("coverage", "<f4"),
        ("longest_ladder", "<f4"),
        ("weaker_series", "<f4"),
        # Signs that a relative is there in its place; 0 for a hopeless match.
        ("changed_residue", "<f4"),  # evidence gained without the ions that hold its least supported residue
        ("changed_charge", "<f4"),  # evidence gained without its multiply charged ions
        ("shifted_series", "<f4"),  # surprise gained by moving the ions that hold some residue
        ("unlisted_ions", "<f4"),  # the part of its b and y ions' weight that its entry does not list
        # The fit of all components together.
        ("cosine", "<f4"),
        ("gain", "<f4"),
        ("abundance", "<f4"),
        ("ion_current_share", "<f4"),
        # Precursor evidence.
        ("precursor_error_ppm", "<f4"),
        ("isotope_error", "<f4"),
        ("precursor_odds", "<f4"),
        ("envelope", "<f4"),
        ("prior", "<f4"),
        # MixGF; NaN where it was not computed.
        ("mixgf_score", "<f4"),
        ("mixgf_log10_p", "<f4"),
        ("mixgf_log10_joint", "<f4"),
        # M-SPLIT's best pair, the same for all components of a spectrum.
        ("pair_p", "<f4"),
        ("pair_delta", "<f4"),
        ("pair_alpha_cosine", "<f4"),
        ("pair_alpha_residual", "<f4"),
    ]
)


@dataclass(frozen=True, eq=False)
class Findings:
    """Components in order of spectrum and rank, and the entry of each.

    ``owners`` has one value for each peak of the spectra: 1 + the rank of the component that explains
    it, or 0.
    """

    components: Array
    entries: Entries
    owners: Array

    def to_message(self) -> dict[str, Any]:
        """Return the findings as a message."""
        return {
            "components": self.components.view("u1"),
            "entries": self.entries.arrays(),
            "owners": self.owners,
        }

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Self:
        """Undo `to_message`."""
        components = np.array(message["components"]).view(COMPONENT)
        return cls(components, Entries.checked(message["entries"]), message["owners"])

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join findings whose spectra are already numbered as one table's."""
        return cls(
            np.concatenate([np.empty(0, COMPONENT), *(part.components for part in parts)]),
            Entries.concatenate([part.entries for part in parts]),
            np.concatenate([np.empty(0, np.uint8), *(part.owners for part in parts)]),
        )


def log_odds(components: Array) -> Floats:
    """Return fragment and precursor evidence, less the log of the number of candidates that had a try."""
    odds = components["evidence"].astype(np.float64) + components["prior"]
    return np.asarray(odds - np.log(components["candidates"] + 1.0))
