"""Libraries kept in SQLite: BiblioSpec's blib, EncyclopeDIA's dlib and elib, and OpenSWATH's pqp.

SQLite lets any cell hold any type, so every query casts what it selects.
"""

import sqlite3
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.errors import InputError, UnreadableInputError
from mixsplit.formats.libraries.drafts import Draft, accessions, parse_flag
from mixsplit.formats.libraries.peak_block import NO_PEAKS
from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.text import open_file
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.portable import sqlite_uri

SQLITE_MAGIC = b"SQLite format 3\0"
_OUT_OF_REACH = ("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_IOERR_LOCK", "SQLITE_IOERR_SHM", "SQLITE_READONLY")
_CASTS = {
    "t": "coalesce(CAST({} AS TEXT), '')",
    "r": "CAST({} AS REAL)",
    "i": "coalesce(CAST({} AS INT), 0)",
    "b": "CAST(coalesce({}, '') AS BLOB)",
}


@dataclass(frozen=True)
class _Database:
    path: StrPath
    connection: sqlite3.Connection
    tables: frozenset[str]

    def rows(self, table: str, columns: str) -> Iterator[Any]:
        """Select ``name:type`` columns: text, real, integer or blob. With ``?``, one may be absent."""
        if table.lower() not in self.tables:
            return iter(())
        present = {row[1].lower() for row in self.connection.execute(f'PRAGMA table_info("{table}")')}
        selected = []
        for name, kind in (column.split(":") for column in columns.split()):
            if name.lower() not in present and not kind.endswith("?"):
                raise InputError(self.path, f"has no column {name}", f"table {table}")
            selected.append(_CASTS[kind[0]].format(name if name.lower() in present else "NULL"))
        return self.connection.execute(f'SELECT {", ".join(selected)} FROM "{table}"')

    def grouped(self, table: str, columns: str) -> dict[Any, list[Any]]:
        """Return the further columns of each row, listed under the first."""
        groups = defaultdict(list)
        for key, *values in self.rows(table, columns):
            groups[key].append(values[0] if len(values) == 1 else values)
        return groups

    def array(self, blob: bytes, dtype: str, count: int, place: str, may_be_plain: bool = False) -> Array:
        """Unpack ``count`` numbers from zlib."""
        if not 0 <= count <= limits.MAX_PEAKS:
            raise InputError(self.path, f"has more than the limit of {limits.MAX_PEAKS:,} peaks", place)
        size = count * np.dtype(dtype).itemsize
        try:
            data = (
                blob
                if may_be_plain and len(blob) == size
                else zlib.decompressobj().decompress(blob, size + 1)
            )
        except zlib.error as error:
            raise InputError(self.path, "has damaged peaks", place) from error
        if len(data) != size:
            raise InputError(self.path, "has damaged peaks", place)
        return np.frombuffer(data, dtype)


def read_sqlite_library(path: StrPath) -> Iterator[Draft]:
    """Yield each entry of whichever format the tables belong to. The file is never written to."""
    with open_file(path) as file:
        if file.read(len(SQLITE_MAGIC)) != SQLITE_MAGIC:
            raise InputError(path, "is an SQLite library packed with gzip; unpack it first")
    target = Path(path).resolve()
    # Unless it is called immutable, a database in WAL mode gets files made beside it, even by a reader.
    mode = "mode=ro" if Path(f"{target}-wal").exists() else "immutable=1"
    try:
        uri = f"{sqlite_uri(target)}?{mode}"
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as link:
            link.text_factory = lambda data: data.decode(errors="replace")
            link.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, limits.MAX_RECORD_LENGTH)
            link.execute("PRAGMA trusted_schema = OFF")
            names = link.execute(
                "SELECT lower(name) FROM sqlite_master WHERE type = 'table' AND rootpage > 0"
            )
            database = _Database(path, link, frozenset(name for (name,) in names))
            for tables, read in _LAYOUTS:
                if tables <= database.tables:
                    yield from read(database)
                    return
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if getattr(error, "sqlite_errorname", "").startswith(_OUT_OF_REACH):
            cause = f"cannot be read ({error}); close the programs that use it, or copy it to a local disk"
            raise UnreadableInputError(path, cause) from error
        raise InputError(path, f"is a truncated or damaged SQLite file ({error})") from error
    raise InputError(path, "is an SQLite file, but has not the tables of a blib, dlib, elib or pqp library")


def _read_blib(database: _Database) -> Iterator[Draft]:
    shifts = database.grouped("Modifications", "RefSpectraID:i position:i mass:r")
    names = dict(database.rows("Proteins", "id:i accession:t"))
    proteins = database.grouped("RefSpectraProteins", "RefSpectraId:i ProteinId:i")
    columns = "id:i peptideModSeq:t precursorCharge:r precursorMZ:r numPeaks:i retentionTime:r?"
    spectra = {key: row for key, *row in database.rows("RefSpectra", f"{columns} ionMobility:r?")}
    for key, mz, intensity in database.rows("RefSpectraPeaks", "RefSpectraID:i peakMZ:b peakIntensity:b"):
        if key not in spectra:
            continue
        peptide, charge, precursor_mz, count, time, mobility = spectra.pop(key)
        place = f"spectrum {key}"
        mz = database.array(mz, "<f8", count, place, may_be_plain=True)
        intensity = database.array(intensity, "<f4", count, place, may_be_plain=True)
        yield Draft(
            place,
            clean_peaks(mz, intensity, database.path, place),
            peptide,
            [(position - 1, f"{mass or 0:+f}") for position, mass in shifts.get(key, ())],
            charge=charge,
            precursor_mz=precursor_mz,
            proteins=accessions(names.get(protein, "") for protein in proteins.get(key, ())),
            retention_time=time or None,
            ion_mobility=mobility,
        )
    for key in spectra:
        yield Draft(f"spectrum {key}", NO_PEAKS)


def _read_dlib(database: _Database) -> Iterator[Draft]:
    proteins = database.grouped("peptidetoprotein", "PeptideSeq:t ProteinAccession:t isDecoy:t?")
    columns = "PeptideModSeq:t PeptideSeq:t? PrecursorCharge:r PrecursorMz:r RTInSeconds:r? IonMobility:r?"
    rows = database.rows("entries", f"{columns} MassEncodedLength:i MassArray:b IntensityArray:b")
    for number, (peptide, sequence, charge, precursor_mz, time, mobility, size, *blobs) in enumerate(rows, 1):
        place = f"entry {number}"
        mz = database.array(blobs[0], ">f8", size // 8, place)
        intensity = database.array(blobs[1], ">f4", size // 8, place)
        sources = proteins.get(sequence, ())
        yield Draft(
            place,
            clean_peaks(mz, intensity, database.path, place),
            peptide,
            charge=charge,
            precursor_mz=precursor_mz,
            proteins=accessions(accession for accession, _ in sources),
            is_decoy=True if sources and all(parse_flag(flag) for _, flag in sources) else None,
            retention_time=time,
            ion_mobility=mobility,
        )


def _read_pqp(database: _Database) -> Iterator[Draft]:
    peptides = dict(database.rows("PEPTIDE", "ID:i MODIFIED_SEQUENCE:t"))
    peptide_keys = dict(database.rows("PRECURSOR_PEPTIDE_MAPPING", "PRECURSOR_ID:i PEPTIDE_ID:i"))
    names = dict(database.rows("PROTEIN", "ID:i PROTEIN_ACCESSION:t"))
    proteins = database.grouped("PEPTIDE_PROTEIN_MAPPING", "PEPTIDE_ID:i PROTEIN_ID:i")
    fragments = _pqp_fragments(database)
    columns = "ID:i CHARGE:r PRECURSOR_MZ:r DECOY:i LIBRARY_RT:r? LIBRARY_DRIFT_TIME:r?"
    for key, charge, precursor_mz, is_decoy, time, mobility in database.rows("PRECURSOR", columns):
        place = f"precursor {key}"
        start, end = (
            fragments["precursor"].searchsorted(key),
            fragments["precursor"].searchsorted(key, "right"),
        )
        peptide = peptide_keys.get(key)
        groups = (names.get(protein, "") for protein in proteins.get(peptide, ()))
        yield Draft(
            place,
            clean_peaks(fragments["mz"][start:end], fragments["intensity"][start:end], database.path, place),
            peptides.get(peptide, ""),
            charge=charge,
            precursor_mz=precursor_mz,
            proteins=accessions(name for group in groups for name in group.split(";")),
            is_decoy=bool(is_decoy),
            retention_time=time,
            ion_mobility=mobility,
        )


def _pqp_fragments(database: _Database) -> dict[str, Array]:
    """Return the detecting transitions as columns, sorted by precursor."""
    rows = database.rows("TRANSITION", "ID:i PRODUCT_MZ:r LIBRARY_INTENSITY:r DETECTING:r?")
    transitions = np.fromiter(rows, [("id", "i8"), ("mz", "f8"), ("intensity", "f8"), ("detecting", "f8")])
    transitions = transitions[transitions["detecting"] != 0]
    transitions = transitions[np.argsort(transitions["id"], kind="stable")]
    rows = database.rows("TRANSITION_PRECURSOR_MAPPING", "TRANSITION_ID:i PRECURSOR_ID:i")
    links = np.fromiter(rows, [("transition", "i8"), ("precursor", "i8")])
    links = links[np.isin(links["transition"], transitions["id"])]
    links = links[np.argsort(links["precursor"], kind="stable")]
    linked = transitions[transitions["id"].searchsorted(links["transition"])]
    return {"precursor": links["precursor"].copy(), "mz": linked["mz"], "intensity": linked["intensity"]}


_LAYOUTS = (
    ({"refspectra", "refspectrapeaks"}, _read_blib),
    ({"entries"}, _read_dlib),
    ({"precursor", "transition", "transition_precursor_mapping"}, _read_pqp),
)
