import itertools

import numpy as np
import pytest

from mixsplit import NetworkSettings
from mixsplit.chemistry.peptide import WATER, Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.network.pairs.job import Job, Tolerances
from mixsplit.network.pairs.residues import Alphabet, Chemistry
from mixsplit.network.pairs.spectra import PrmSpectra
from mixsplit.network.sequencing.denovo import Readings, sequence_spectra, spell_tags
from mixsplit.network.sequencing.graph import (
    RESIDUE_BITS,
    Graph,
    Wanted,
    best_tags,
    connect,
    pack,
    rank_paths,
    unpack,
)
from mixsplit.network.sequencing.lookup import Proteome, TagIndex
from mixsplit.network.sequencing.words import scored_words
from mixsplit.runtime.execution import LocalExecutor
from mixsplit.runtime.progress import silent
from mixsplit.spectra.spectrum import Protein
from tests.shared.network.sample import ideal_spectra, prefixes

ALPHABET = Alphabet.at(Chemistry(), 0.5)
WORDS = scored_words(ALPHABET, 0.5)
TOLERANCES = Tolerances(Tolerance(da=0.5), Tolerance(da=0.5))
JOB = Job(NetworkSettings(), TOLERANCES, ALPHABET, LocalExecutor(1), silent)


def random_graph(seed):
    """Return a graph of a ladder and two noise peaks, with each node's five best paths."""
    rng = np.random.default_rng(seed)
    ladder = np.cumsum([0, *rng.choice(ALPHABET.masses, 6)])
    mass = np.sort(np.r_[ladder, rng.choice(ladder[:3], 2) + rng.choice(ALPHABET.masses, 2) + 0.1])
    graph = Graph(mass, rng.uniform(1, 6, 9), np.empty((9, 9)), *np.empty((3, 9, 9), np.int64))
    connect(graph, WORDS, 0.5)
    scores = np.empty((9, 5))
    rank_paths(graph, scores, np.empty((9, 5), np.int64))
    return graph, scores


def all_paths(graph):
    last = len(graph.mass) - 1
    for size in range(last):
        for inner in itertools.combinations(range(1, last), size):
            edges = list(itertools.pairwise((0, *inner, last)))
            if (score := sum(graph.score[edge] for edge in edges)) > -np.inf:
                yield edges, score


def fillings(graph, edge):
    """Yield the residues of each word that fits an edge, and what it scores less than the edge's best."""
    errors = graph.mass[edge[1]] - graph.mass[edge[0]] - WORDS.mass
    is_terminal = edge[0] == 0 or edge[1] == len(graph.mass) - 1
    for word in np.flatnonzero(
        (abs(errors) <= 0.5) & ((np.arange(len(errors)) >= WORDS.inner) == is_terminal)
    ):
        score = WORDS.score[word] - 2 * (errors[word] / 0.5) ** 2 + graph.node_score[edge[1]]
        yield unpack(WORDS.residues[[word]], WORDS.size[word])[0], graph.score[edge] - score


@pytest.mark.parametrize("seed", range(5))
def test_suboptimal_paths_equal_brute_force(seed):
    graph, scores = random_graph(seed)
    assert scores[-1] == pytest.approx(sorted((score for _, score in all_paths(graph)), reverse=True)[:5])


@pytest.mark.parametrize("seed", range(3))
def test_tags_equal_the_expansion_of_all_paths(seed):
    graph, scores = random_graph(seed)
    best = {}
    for edges, score in all_paths(graph):
        for run in (edges[a : a + size] for size in (1, 2, 3) for a in range(len(edges) - size + 1)):
            for words in itertools.product(*(fillings(graph, edge) for edge in run)):
                if len(residues := [r for word, _ in words for r in word]) == 3:
                    key = (pack(np.array([residues]))[0], *(edge[0] for edge in run), run[-1][1])
                    best[key] = max(best.get(key, -np.inf), score - sum(loss for _, loss in words))
    found, tags = best_tags(graph, WORDS, 0.5, scores[:, 0].copy(), Wanted(3, -np.inf, 12))
    assert np.sort(found) == pytest.approx(sorted(best.values())[-12:])
    for score, (tag, start, end) in zip(found, tags, strict=True):
        assert tag < 1 << 3 * RESIDUE_BITS
        assert pytest.approx(score) in [
            s for key, s in best.items() if (*key[:2], key[-1]) == (tag, start, end)
        ]


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_star_is_read_from_the_n_terminus_and_its_gap_is_filled(mirrored):
    whole, missing = ideal_spectra("TEVAFYLDMPER"), prefixes("TEVAFYLDMPER")[4]
    parent, ladder = whole.parent[0], np.delete(prefixes("TEVAFYLDMPER"), 4)
    spectra = whole.keeping(
        abs(abs(2 * whole.mass - parent - WATER) - abs(2 * missing - parent - WATER)) > 1, whole.score
    )
    star = np.sort(parent + WATER - ladder if mirrored else ladder)
    stars = PrmSpectra.of_rows([parent], [(star, np.ones(len(star)))])
    readings, (paths,) = sequence_spectra(spectra, stars, JOB)
    tags = spell_tags(readings.tag, 6).tolist()
    assert readings.mirrored.tolist() == [mirrored]
    assert paths[0][1] == "TEVA[310.1]LDMPER"
    assert {"VAFYLD", "VAYFLD", "LDMPER"} <= set(tags)
    assert len(set(tags)) == len(tags) <= 100


def test_three_residues_without_peaks_are_filled_only_at_a_terminus():
    ladder, parent = prefixes("GASFYWE"), ideal_spectra("GASFYWE").parent[0]
    for kept, is_found in (([2, 3, 4, 5], True), ([0, 3, 4, 5], False)):
        star = PrmSpectra.of_rows([parent], [(ladder[kept], np.full(4, 6.0))])
        readings, _ = sequence_spectra(star, star, JOB)
        assert ("GASFYW" in spell_tags(readings.tag, 6)) == is_found


def index_of(*sequences):
    proteins = [Protein(f"P{number}", sequence) for number, sequence in enumerate(sequences)]
    return TagIndex(Proteome.of(proteins, 1), 6, Chemistry.of(NetworkSettings()))


def look_up(index, tag, start, parent):
    end = start + Peptide(tag).mass - WATER
    packed = pack(np.frombuffer(tag.encode(), np.uint8)[None] - ord("A"))
    readings = Readings.of(
        mirrored=[False], tag_offsets=[0, 1], tag=packed, tag_score=[0], tag_start=[start], tag_end=[end]
    )
    (spans,) = index.spans(readings, np.array([parent]), TOLERANCES)
    return [(index.proteome.sequence(span), index.proteome.protein(span)) for span in spans]


def test_a_tag_finds_its_peptide_in_both_directions_between_the_right_masses():
    index = index_of("GGKMCEIQFSDWRAA", "WWEIQFSDWW", "EIQ", "FSD")
    peptide = "M[Oxidation]C[Carbamidomethyl]EIQFSDWR"
    ladder, parent = prefixes(peptide), ideal_spectra(peptide).parent[0]
    hit = [("MCEIQFSDWR", ("P0", False))]
    assert look_up(index, "ELKFSD", ladder[1], parent) == hit
    assert look_up(index, "DSFKLE", parent + WATER - ladder[7], parent) == hit
    assert look_up(index, "ELKFSD", ladder[1] + 2, parent) == []
    assert look_up(index, "ELKFSD", ladder[1], parent + 2) == []
    assert look_up(index, "ELKFSD", 0, Peptide("ELKFSD").mass - WATER) == [
        ("EIQFSD", ("P0", False)),
        ("EIQFSD", ("P1", False)),
    ]


def test_the_hash_finds_what_a_scan_of_the_proteins_finds():
    rng = np.random.default_rng(1)
    sequences = [
        "".join(rng.choice(list("AILKQX"), 300, p=[0.3, 0.2, 0.2, 0.2, 0.08, 0.02])) for _ in range(8)
    ]
    index = index_of(*sequences)
    text = "[".join(["", *sequences]).replace("I", "L")
    for start in range(0, 290, 7):
        wanted = sequences[3][start : start + 7]
        expected = [at for at in range(len(text)) if text.startswith(wanted.replace("I", "L"), at)]
        assert [span.start for span in index.occurrences(wanted)] == expected


def test_each_decoy_is_its_protein_shuffled_by_the_seed():
    proteins = [Protein("A", "MTEVAFSLDNYPERW"), Protein("B", "HLGDAYMEWSTLK")]
    texts = [(Proteome.of(proteins, seed).text + ord("A")).tobytes().decode() for seed in (1, 1, 2)]
    assert texts[0] == texts[1] != texts[2]
    parts = texts[0].strip("[").split("[")
    for protein, target, decoy in zip(proteins, parts[:2], parts[2:], strict=True):
        assert protein.sequence == target != decoy
        assert sorted(target) == sorted(decoy)
