"""The tasks of a DIA search. Only `nominate_task` needs a shard; the others carry their own entries."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mixsplit.engine.coelution.apex import apex_spectra, examples_of
from mixsplit.engine.coelution.areas import fit_areas
from mixsplit.engine.coelution.competition import compete, weigh_alone
from mixsplit.engine.coelution.peaks import PEAK, peak_odds
from mixsplit.engine.findings import COMPONENT
from mixsplit.engine.tasks import Batch, split_spectra
from mixsplit.library.entries import Entries
from mixsplit.run.dia.messages import Work
from mixsplit.run.dia.nominating import nominate_task
from mixsplit.run.table import entry_keys
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.messages import Message
from mixsplit.runtime.values import to_bytes
from mixsplit.spectra.table import Spectra

__all__ = ["Settled", "nominate_task", "settle_task", "study_task"]
_DESCRIBED_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Settled:
    """The peaks that a task answers for, as the ``rows`` of those it was given, after all claims.

    In the last pass they have their areas, and ``components`` has the engine's view of each at its apex.
    """

    rows: Ints
    peaks: Annotated[Array, PEAK]
    components: Annotated[Array, COMPONENT]


def settle_task(message: Message) -> Message:
    """Let peaks compete for the fragments of their scans; return them as `Settled`."""
    work, is_last = Work.from_message(message), bool(message.get("is_last"))
    peaks, scans, model = np.array(work.stretch.nominees.peaks), work.scans(), work.model()
    fits = compete(scans, model, work.pool(work.stretch.nominees.entries), peaks)
    is_kept = work.stretch.is_own & (peak_odds(peaks) > work.stretch.tracing.hopeless)
    rows, components = np.flatnonzero(is_kept), [np.empty(0, COMPONENT)]
    if is_last:
        keys = entry_keys(work.stretch.nominees.entries)[peaks["entry"]]
        fit_areas(scans, model, peaks, fits, is_kept, keys)
        for first in range(0, len(rows), _DESCRIBED_AT_ONCE):
            some = rows[first : first + _DESCRIBED_AT_ONCE]
            components.append(_at_apex(work, apex_spectra(scans, model, peaks, fits, some), peaks[some]))
    return {"settled": to_bytes(Settled(rows, peaks[rows], np.concatenate(components)))}


def _at_apex(work: Work, spectra: Spectra, peaks: Array) -> Array:
    """Return each peak as the one component of the spectrum that co-elutes with it, with MixGF.

    Its abundance and its share of the ion current are then put in terms of the whole scan.
    """
    parameters = work.parameters.changed(max_peptides=1, precursor_spread=0.0)
    batch = Batch(spectra, parameters, Entries.of(), np.empty(0, np.int64))
    candidates, searched = peaks["entry"].astype(np.int64)[:, None], peaks["candidates"].astype(np.int64)
    found = split_spectra(
        batch, batch.queries(), work.stretch.nominees.entries, candidates, searched
    ).components
    components = np.zeros(len(peaks), COMPONENT)
    components["mixgf_score"] = components["mixgf_log10_p"] = components["mixgf_log10_joint"] = np.nan
    components[found["spectrum"]] = found
    share = spectra.currents() / work.stretch.spectra.currents()[peaks["spectrum"]]
    for name in ("abundance", "ion_current_share"):
        components[name] *= share.clip(max=1)
    components["candidates"], components["precursor_error_ppm"] = searched, peaks["survey_error_ppm"]
    components["isotope_error"] = np.where(np.isnan(peaks["survey_error_ppm"]), np.nan, 0)
    return components


def study_task(message: Message) -> Message:
    """Return the apex `Spectra` of peaks that are beyond doubt or, if the message asks, their `Examples`."""
    work = Work.from_message(message)
    peaks, scans, model = np.array(work.stretch.nominees.peaks), work.scans(), work.model()
    fits = weigh_alone(scans, model, work.pool(work.stretch.nominees.entries), peaks, keeps_fits=True)
    if message.get("wants_traces"):
        return {"examples": to_bytes(examples_of(scans, model, peaks, fits))}
    return {"spectra": apex_spectra(scans, model, peaks, fits, np.arange(len(peaks))).arrays()}
