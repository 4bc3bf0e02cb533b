"""One spectrum's mirror, made again from a search's table, its run and its library, with no new search."""

import dataclasses
import logging
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.modifications import PeptideError, parse_peptide
from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.errors import IncompatibleInputError, InputError, SettingsError
from mixsplit.experiment.experiment import accept_at
from mixsplit.formats.results.component_table import ComponentRow, read_components
from mixsplit.formats.runs.registry import read_run, run_format
from mixsplit.formats.text import quote
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.intensities import prior_intensities
from mixsplit.library.shards import route
from mixsplit.library.sources import library_for_search
from mixsplit.library.store import Library
from mixsplit.results.mirror import Mirrors, annotate, component_notes
from mixsplit.run.loading import spectra_table
from mixsplit.run.mass_errors import Line
from mixsplit.run.upstream_peptides import UpstreamPeptide, predicted_upstream
from mixsplit.runtime.progress import Progress, silent
from mixsplit.runtime.skips import Skips
from mixsplit.settings import LibrarySettings, SearchSettings
from mixsplit.spectra.table import Spectra
from mixsplit.version import __version__

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)
_MZ_REACH = 0.01


@dataclass(frozen=True)
class Choice:
    """Which spectrum to draw, by ID or scan number or by place in its run, and up to which q-value.

    With neither, it is the mixture whose second-strongest component is the strongest. Without a q-value,
    the components are those that the search accepted.
    """

    spectrum: str | None = None
    index: int | None = None
    max_q_value: float | None = None


@dataclass(frozen=True)
class Redrawn:
    """The mirror of one spectrum, with a line of ``facts`` for each component."""

    mirrors: Mirrors
    title: str
    facts: list[str]
    provenance: str


def redraw(
    table: Path, run: Path, libraries: list[Path], choice: Choice, progress: Progress = silent
) -> Redrawn:
    """Return a spectrum with its reported components. Without a library, their spectra are predicted."""
    run_format(run)
    components = _of_run(read_components(table), table, run)
    try:
        settings = _settings(components["settings"].iloc[0])
        rows = _choose(components, choice, settings, table)
        peptides, tolerance = [_peptide(row) for row in rows], Tolerance.parse(rows[0].fragment_tolerance)
    except (SettingsError, PeptideError) as error:
        raise InputError(table, str(error)) from error
    first, spectra = rows[0], _searched_form(run, rows[0], settings)
    if libraries:
        with library_for_search(libraries, LibrarySettings(seed=settings.seed), progress) as library:
            entries = [_entry(library, libraries[0], *pair) for pair in zip(rows, peptides, strict=True)]
            if library.hash != first.library_hash:
                log.warning("The search used library %s, not this one, %s.", first.library_hash, library.hash)
    else:
        log.info("Without --library, the lower half shows predicted b and y ions.")
        entries = [_predicted(*pair) for pair in zip(rows, peptides, strict=True)]
    shares = np.array([row.ion_current_share for row in rows]).clip(0, 1)
    mirrors = annotate(
        spectra, np.zeros(len(rows), np.int64), peptides, Entries.concatenate(entries), shares, [tolerance]
    )
    notes = component_notes(mirrors, [row.source for row in rows])
    return Redrawn(
        mirrors,
        f"{first.spectrum_id} of {first.run}",
        [_facts(*triple) for triple in zip(rows, peptides, notes, strict=True)],
        f"MixSplit {__version__}; searched by {first.version}; library {first.library_hash}; "
        f"settings {first.settings}",
    )


def _facts(row: ComponentRow, peptide: Peptide, note: str) -> str:
    alpha = f"\N{GREEK SMALL LETTER ALPHA} = {row.alpha:.{2 if row.alpha >= 0.1 else 3}f}"
    numbers = f"{row.charge}+, m/z {peptide.mz(row.charge):.4f}, {alpha}, q = {row.q_value:.2g}"
    return f"{numbers} ({note})" if note else numbers


def _settings(brief: str) -> SearchSettings:
    """Return those of a table's recorded settings that bear on a plot."""
    given = dict(re.findall(r"\b(seed|peaks_per_window|fdr)=(\d+(?:\.\d+)?(?:e-\d+)?)(?!\S)", brief))
    numbers = {name: int(text) if text.isdigit() else float(text) for name, text in given.items()}
    return SearchSettings(**numbers)  # type: ignore[arg-type]


def _peptide(row: ComponentRow) -> Peptide:
    peptide = parse_peptide(row.peptide)
    if not (0 < row.charge < 256 and len(peptide.sequence) <= MAX_PEPTIDE_LENGTH):
        raise SettingsError(f"{quote(row.peptide)} at charge {row.charge} cannot be drawn")
    return peptide


def _of_run(components: "pd.DataFrame", table: Path, run: Path) -> "pd.DataFrame":
    """Return one run's rows. Its file may have been moved or packed since or, if the only one, renamed."""
    names = components["run"].unique().tolist()
    same_name = [
        name for name in names if Path(name).name.removesuffix(".gz") == run.name.removesuffix(".gz")
    ]
    for candidates in (
        [name for name in same_name if Path(name).resolve() == run.resolve()],
        same_name,
        names,
    ):
        if len(candidates) == 1:
            return components[components["run"] == candidates[0]]
    listed = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
    raise IncompatibleInputError(table, f"has no component of {run}; its runs are {listed}")


def _choose(
    components: "pd.DataFrame", choice: Choice, settings: SearchSettings, table: Path
) -> list[ComponentRow]:
    """Return the components to draw, in order."""
    if choice.index is not None:
        components = components[components["spectrum_index"] == choice.index]
    if choice.spectrum is not None:
        named = components["spectrum_id"] == choice.spectrum
        if not named.any() and choice.spectrum.isdecimal():
            pattern = rf"\b(?:scan|scanId|spectrum|index)={choice.spectrum}\b"
            named = components["spectrum_id"].str.contains(pattern)
        components = components[named]
        if len(places := components["spectrum_index"].unique()) > 1:
            listed = " or ".join(f"--index {place}" for place in places[:3])
            raise InputError(
                table, f"{len(places)} spectra go by {quote(choice.spectrum)}; choose one, as with {listed}"
            )
    if components.empty:
        wanted = f"index {choice.index}" if choice.spectrum is None else quote(choice.spectrum)
        raise InputError(
            table, f"has no component of spectrum {wanted} in this run; --fdr 1 makes a search list all"
        )

    limit = choice.max_q_value
    if limit is None:
        limit = accept_at(settings)
        passes = ((components["q_value"] <= limit) & ~components["is_decoy"]) | (
            components["source"] == "upstream"
        )
    else:
        passes = components["q_value"] <= limit
    if not passes.any():
        raise InputError(table, f"has nothing to draw there at q <= {limit:g}; try --max-q-value 1")
    ranked = components[passes].sort_values("ion_current_share", ascending=False, kind="stable")
    clearest = ranked["spectrum_index"].iloc[ranked["spectrum_index"].duplicated().argmax()]
    chosen = ranked[ranked["spectrum_index"] == clearest]
    return [ComponentRow(**row) for row in chosen.sort_values("component").to_dict("records")]


def _searched_form(run: Path, row: ComponentRow, settings: SearchSettings) -> Spectra:
    """Return a row's spectrum after the window filter and recalibration."""
    spectrum = next((one for one in read_run(run, Skips()) if one.index >= row.spectrum_index), None)
    if spectrum is None or spectrum.native_id.split() != row.spectrum_id.split():
        cause = (
            f"is not the run that was searched: spectrum {row.spectrum_index} is not {quote(row.spectrum_id)}"
        )
        raise IncompatibleInputError(run, cause)
    spectra = spectra_table([spectrum], math.inf, settings.peaks_per_window)
    mz = spectra.mz.astype(np.float64)
    mz = np.maximum(mz - Line(row.fragment_shift_da, row.fragment_shift_ppm).at(mz), 1e-3)
    return dataclasses.replace(spectra, mz=np.sort(mz).astype(np.float32))


def _entry(library: Library, path: Path, row: ComponentRow, peptide: Peptide) -> Entries:
    window = peptide.mz(row.charge) + np.array([-_MZ_REACH, _MZ_REACH])
    shard = library.shard(int(route(library.manifest, window[:1], window[1:])[0]))
    near = shard.entries(shard.rows_between(*window), prior_intensities())
    for place, listed in enumerate(library.alphabet.decode(near.residue_offsets, near.residues)):
        is_alike = near.charge[place] == row.charge and near.is_decoy[place] == row.is_decoy
        if listed and listed.proforma == row.peptide and is_alike:
            return near.slice(place, place + 1)
    if row.source == "upstream":
        return _predicted(row, peptide)
    raise IncompatibleInputError(
        path, f"is not the library that was searched: it lacks {row.peptide}/{row.charge}"
    )


def _predicted(row: ComponentRow, peptide: Peptide) -> Entries:
    upstream = UpstreamPeptide(0, peptide, row.charge, row.q_value, is_decoy=row.is_decoy)
    return predicted_upstream([upstream], Alphabet(), prior_intensities())
