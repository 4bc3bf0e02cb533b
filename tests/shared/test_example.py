import mixsplit
from mixsplit.example.experiment import write_experiment
from tests.support import read_tsv


def test_the_example_shows_mixtures_quantities_and_proteins(tmp_path):
    run, library, _, truth = paths = write_experiment(tmp_path)
    assert [path.name for path in paths] == ["run.mzML", "library.msp", "proteins.fasta", "truth.tsv"]
    result = mixsplit.search(run, library, threads=1)
    table, there = (
        result.to_pandas(),
        {(row["spectrum_id"], row["simulated_sequence"]) for row in read_tsv(truth)},
    )
    assert sum(pair in there for pair in zip(table.spectrum_id, table.sequence, strict=True)) > 0.98 * len(
        table
    )
    assert (table.component > 1).sum() > 200
    assert (table[table.protein_q_value <= 0.01].groupby("proteins").sequence.nunique() >= 5).sum() == 60
    assert result.to_pandas("precursors").quantity.count() > 600


def test_the_dia_example_shows_which_proteins_changed(tmp_path):
    *runs, library, _, _ = write_experiment(tmp_path, acquisition="dia")
    proteins = mixsplit.search(runs, library, threads=1).to_pandas("proteins").set_index("proteins")
    ratio = proteins["quantity:run2.mzML"] / proteins["quantity:run.mzML"]
    assert set(ratio[ratio.between(2.6, 3.4)].index) == {f"SIMULATED_{number}" for number in range(1, 11)}
    assert ratio.between(0.85, 1.15).sum() == 50
