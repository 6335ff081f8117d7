"""Data files as programs, crashes and spreadsheets leave them."""

import bz2
import io
import lzma
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analysis.sources.inputs import is_second_peak, spikes
from zipper_mpi import InputError
from zipper_mpi.text.parsing import is_cut, read_table
from zipper_mpi.text.table import echoes, histogram, series, summary_rows

E = np.random.default_rng(1).normal(-700, 3, 60).round(3)
ROWS = [f"{10 * i} {e:.3f}" for i, e in enumerate(E)]
ALONE = [f"{e:.3f}" for e in E]
LABELLED = [f"pull/r{i}.xvg {e:.3f}" for i, e in enumerate(E)]
CSV = [row.replace(" ", ",") for row in ROWS]
GERMAN = [row.replace(" ", ";").replace(".", ",") + "0" for row in ROWS]
TWO = [f"{i if i < 30 else i - 27} {e}" for i, e in enumerate(E)]  # numbered from 0, and from 3
SUM, MEAN, SD = f"{E.sum():.3f}", f"{E.mean():.4f}", f"{E.std(ddof=1):.4f}"
LOG = ["LAMMPS (2 Aug 2023)", "  300 atoms", "Step PotEng"]
LOOP = "Loop time of 3.2 on 1 procs for 600 steps with 300 atoms"


@pytest.fixture
def read(tmp_path):
    def read(content, column=None):
        path = tmp_path / "data"
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = read_table(path, column or 1)
        return series(table, table.choose(column))

    return read


def npy(array):
    np.save(file := io.BytesIO(), array, allow_pickle=True)
    return file.getvalue()


# The content, the column, and what the notes must say, if anything
READABLE = {
    "labels": (LABELLED, None, ""),
    "labels, header": (["file work", *LABELLED], 2, ""),
    "labels with spaces": ([f"pull {i}\t{e}" for i, e in enumerate(E)], None, ""),
    "labels from digits": ([f"{i}a.xvg,{e}" for i, e in enumerate(E)], None, ""),
    "labels last": ([f"{e} run{i}" for i, e in enumerate(E)], None, ""),
    "labels again": ([*LABELLED, LABELLED[4]], None, "line 61: 1 left out"),
    "labels, mean": ([*LABELLED, f"Average {MEAN}"], None, "line 61: left out"),
    "labels, foreign mean": ([*LABELLED, f"keskiarvo {MEAN}"], None, "line 61: left out"),
    "labels, cut": ("\n".join(LABELLED) + "\npull/r60.x", None, "line 61.*cut"),
    "total": (["step,E", *CSV, f"Total,{SUM}"], 2, "line 62: left out"),
    "total, empty label": ([*CSV, f",{SUM}"], 2, "line 61: left out"),
    "total, label after": ([*CSV, f",{SUM},Total"], 2, "line 61: left out"),
    "total of both": ([*ROWS, f"17700 {SUM}"], 2, "line 61: left out"),
    "means of both": ([*ROWS, f"295 {E.mean():.2f}"], 2, "line 61: left out"),
    "total, next step": ([*ROWS, f"600 {SUM}"], 2, "line 61: left out"),
    "total, indented": ([*ROWS, f"   {SUM}"], 2, "line 61: left out"),
    "total alone": ([*ALONE, SUM], None, "line 61: left out"),
    "total alone, no break": ("\n".join([*ALONE, SUM]), None, "line 61: left out"),
    "statistics": ([*ALONE, "", MEAN, SD, "60"], None, "lines 62 to 64: left out"),
    "statistics, named": ([*ALONE, f"mean = {MEAN}", f"sd: {SD}"], None, "lines 61 to 62"),
    "statistics, named above": ([*ALONE, "Mean", MEAN], None, "lines 61 to 62"),
    "ruler and total": ([*ROWS, "-" * 20, f"Sum {SUM}"], 2, "lines 61 to 62"),
    "German": (["Schritt;E", *GERMAN, f"Summe;{SUM.replace('.', ',')}0"], 2, "line 62"),
    "whole last line": ("\n".join(ROWS), 2, ""),
    "cut in the digits": ("\n".join(ROWS) + "\n600 -70", 2, "line 61.*cut"),
    "cut in the decimals": ("\n".join(ROWS) + "\n600 -701.2", 2, "line 61.*cut"),
    "cut at the sign": ("\n".join(CSV) + "\n600,-", 2, "line 61.*cut"),
    "cut at the comma": ("\n".join(CSV) + "\n600,", 2, "line 61"),
    "cut early": ("\n".join(CSV) + "\n6", 2, "line 61.*cut"),
    "cut, free format": ("\n".join(map(str, E)) + "\n-7", None, "line 61.*cut"),
    "cut exponent": ("\n".join(f"{e:.6e}" for e in E) + "\n-7.001000e+0", None, "cut"),
    "cut, then zeros": ("\n".join(ROWS) + "\n600 -70\0\0\0", 2, "line 61.*cut"),
    "header again": (["step E", *ROWS[:30], "step E", *ROWS[30:]], 2, ""),
    "header turned": (
        ["step E", *ROWS[:30], "E step", *(" ".join(r.split()[::-1]) for r in ROWS[30:])], 2, ""
    ),
    "restart": ([*ROWS[:40], *ROWS[25:]], 2, "lines 26 to 40: 15 left out"),
    "restart, last row": ([*ROWS[:40], *ROWS[39:]], 2, "line 40: 1 left out"),
    "restart, rounded otherwise": ([*(f"{r}1" for r in ROWS[:9]), *ROWS], 2, "9 left out"),
    "steps again, other values": (TWO, 2, "lines 4 to 30: kept"),
    "one step again, other value": ([f"{i - (i > 9)} {e}" for i, e in enumerate(E)], 2, "10: kept"),
    "two molecules, twice": (TWO + TWO, 2, "kept.*lines 1 to 60: 60 left out"),
    "steps not filled in": ([*CSV[:55], *(f",{e}" for e in E[55:])], 2, ""),
    "the same, and a mean": ([*CSV[:55], *(f",{e}" for e in E[55:]), f",{MEAN}"], 2, "line 61:"),
    "a word for the last step": ([*ROWS[:59], f"extra {E[59]}"], 2, ""),
    "a word for a step": ([*ROWS[:9], f"redo {E[9]}", *ROWS[10:]], 2, ""),
    "a message as wide as a row": ([*ROWS[:9], "Checkpoint 80", *ROWS[9:]], 2, "line 10: left"),
    "foreign statistics": ([*ROWS, f"summa {SUM}", f"keskiarvo {MEAN}"], 2, "61 to 62: left"),
    "a label for each group": ([f"{'' if i % 30 else 'mol'},{e}" for i, e in enumerate(E)], 2, ""),
    "the last label is n": ([*LABELLED[:59], f"n {E[59]}"], None, ""),
    "n is the count": ([*LABELLED, "n 60"], None, "line 61: left out"),
    "one line": (", ".join(ALONE), None, ""),
    "one line, spaces": (["# pulls", " ".join(ALONE)], 1, ""),
    "one line, label": (["work\t" + "\t".join(ALONE)], None, ""),
    "one line, German": ([";".join(f"{e}0".replace(".", ",") for e in ALONE)], None, ""),
    "one line, total": ([" ".join([*ALONE, SUM])], None, "line 1: left out"),
    "npy row": (npy(E[None]), None, ""),
    "restart, message": ([*ROWS[:40], "Restarting from step 250", *ROWS[25:]], 2, "41.*15 left"),
    "restart after a cut": (["t E", *ROWS[:40], "400", "t E", *ROWS[25:]], 2, "42.*15 left"),
    "file twice": (ROWS + ROWS, 2, "60 left out"),
    "restart, no clock": ([*ALONE[:40], *ALONE[25:]], None, "lines 41 to 55: 15 left out"),
    "clock reset": ([f"{i % 30} {e}" for i, e in enumerate(E)], 2, "lines 1 to 30: kept"),
    "fields": (
        ["#! FIELDS time E", "#! SET a 1", *ROWS[:20], "#! FIELDS time d E"]
        + [row.replace(" ", " 3.1 ") for row in ROWS[20:]], 2, ""
    ),
    "units": (["step,E", "-,kJ/mol", *CSV], 2, ""),
    "xvg": (["# gmx", '@ title "E"', *ROWS, "&"], 2, ""),
    "long preamble": (["a b c"] * 9 + ["300 atoms", "step E", *ROWS], 2, "line 10: read as a"),
    "log": ([*LOG, *ROWS[:9], "WARNING: 3 lost", *ROWS[9:], LOOP, "1 2"], 2, "lines 3 to 64"),
    "log, two runs": ([*LOG, *ROWS[:31], LOOP, "run 9", LOG[2], *ROWS[30:], LOOP], 2, "1 left"),
    "log, other settings": ([*LOG, "0 5", LOOP, "fix 1 all nvt", LOG[2], *ROWS], 2, "1 rows of"),
    "log, cut": ("\n".join([*LOG, *ROWS, "600 -7"]), 2, "line 64.*cut"),
    "bz2": (bz2.compress("\n".join(ROWS).encode()), 2, ""),
    "xz": (lzma.compress("\n".join(ALONE).encode()), None, ""),
    "npy": (npy(E), None, ""),
    "npy table": (npy(np.c_[np.arange(60), E]), 2, ""),
    "shorter column": ([f"{e},{e}" for e in E] + ["1.5,", "2.5,"], 2, "61 to 62: column 2 is"),
    "shorter first column": ([f"{e},{e}" for e in E] + [",1.5", ",2.5"], 1, "61 to 62"),
}  # fmt: skip


@pytest.mark.parametrize("case", READABLE)
def test_each_sample_is_read_once_and_the_rest_is_named(read, case):
    content, column, note = READABLE[case]
    found = read(content, column)
    assert np.array_equal(found.values, E)
    assert re.search(note, " ".join(found.notes)) if note else not found.notes


REFUSED = {
    "error cell": ([*ALONE[:9], "#WERT!", *ALONE[9:]], None, "line 10: '#WERT!'"),
    "error cell last": ([*CSV, "600,#N/A"], 2, "line 61: '#N/A'"),
    "error cell first": (["E", "#NV", *ALONE], None, "line 2: '#NV'"),
    "error cell after a label": (["a.xvg #N/A", *LABELLED], None, "line 1: '#N/A'"),
    "word after a label": ([*LABELLED[:9], "a.xvg crashed", *LABELLED[9:]], None, "line 10"),
    "word in the first row": (["t,E", "about 1,2.5", *CSV], 1, "line 2: 'about 1'"),
    "word after the first label": (["pull/r99.xvg crashed", *LABELLED], None, "line 1"),
    "gap": ([*CSV[:9], "85,", *CSV[9:]], 2, "line 10: an empty cell"),
    "one line, a word": ([" ".join([*ALONE[:9], "lost", *ALONE[9:]])], None, "line 1: 'lost'"),
    "nan": ([*ROWS, "600 nan"], 2, "line 61.*finite"),
    "subtotal": ([*CSV[:9], "Total,-6300", *CSV[9:]], 2, "line 10.*amid"),
    "two lines in one": ([*ROWS[:9], "90 -70" + ROWS[9], *ROWS[10:]], 2, "line 10 has 3"),
    "other header": (["t E", *ROWS[:9], "t V", *ROWS[9:]], 2, "line 11.*header"),
    "field gone": (["#! FIELDS t E", *ROWS, "#! FIELDS t V", "600 1"], 2, "line 63.*no column E"),
    "log without rows": (LOG, 2, "LAMMPS log"),
    "pickle": (npy(np.array([{}, 1])), None, "never loaded"),
    "cut npy": (npy(E)[:-9], None, "damaged"),
    "cut xz": (lzma.compress(b"1\n2\n")[:-9], None, "cannot read"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_an_unclear_row_is_refused_with_its_line(read, case):
    content, column, cause = REFUSED[case]
    with pytest.raises(InputError, match=cause):
        read(content, column)


@pytest.mark.parametrize("decimals", [0, 1, 3])
def test_values_that_agree_by_chance_are_no_restart(read, decimals):
    generator, steps = np.random.default_rng(1), [*range(1, 48), *range(4, 57)]
    for _ in range(30):
        work = generator.normal(12, 1.5, 100).round(decimals)
        rows = [f"{step} {value}" for step, value in zip(steps, work, strict=True)]
        assert np.array_equal(read(rows, 2).values, work)
        assert np.array_equal(read(rows[:40] + rows[20:], 2).values, work)


@pytest.mark.parametrize("power", ["e-21", "e+21"])
@pytest.mark.parametrize(
    "case",
    ["total alone", "total of both", "means of both", "foreign statistics", "restart", "one line"]
    + ["restart, no clock", "steps again, other values", "the same, and a mean", "labels, mean"],
)
def test_the_unit_of_the_values_changes_nothing(read, case, power):
    content, column, note = READABLE[case]
    text = content if isinstance(content, str) else "\n".join(content) + "\n"
    found = read(re.sub(r"(\.\d+)", rf"\1{power}", text), column)
    assert np.allclose(found.values, E * float(f"1{power}"), rtol=1e-14, atol=0)
    assert re.search(note, " ".join(found.notes)) if note else not found.notes


def test_clean_files_take_the_fast_path(tmp_path):
    (tmp_path / "a").write_text("\n".join(["# c", "step E", *ROWS[:9], "", *ROWS[9:], "600 -7"]))
    table = read_table(tmp_path / "a")
    assert table.cells is None and table.names == ["step", "E"] and table.lines[9] == 13


def test_a_histogram_is_counted_once(tmp_path):
    rows = [f"{i},{i % 7}" for i in range(20)]
    (tmp_path / "a").write_text("\n".join([*rows, ",57\n"]))
    found = histogram(read_table(tmp_path / "a", 2), 0, 1)
    assert found.counts.sum() == 57 and "line 21" in found.notes[0]
    (tmp_path / "a").write_text("\n".join(rows + rows))
    with pytest.raises(InputError, match="lines 21 to 40 repeat"):
        histogram(read_table(tmp_path / "a", 2), 0, 1)


PIECES = ["1", "2.5", "-3", "a", "Total", "#NV", "nan", "1e400", '""', "#! FIELDS a b", "Step"]


@given(
    rows=st.lists(st.lists(st.sampled_from(PIECES), max_size=3), max_size=14),
    delimiter=st.sampled_from(" \t,;"),
    column=st.sampled_from([None, 1, 2]),
)
def test_any_table_is_read_or_refused_in_words(read, rows, delimiter, column):
    try:
        assert np.isfinite(read("\n".join(map(delimiter.join, rows)), column).values).all()
    except InputError as error:
        assert "data" in str(error)


LAWS = {
    "normal": lambda g, n: g.normal(size=n),
    "lognormal": lambda g, n: g.lognormal(0, 2, n),
    "Cauchy": lambda g, n: g.standard_cauchy(n),
    "Poisson": lambda g, n: g.poisson(0.3, n).astype(float),
    "atom": lambda g, n: np.maximum(g.normal(size=n) - 1.5, 0),
    "few levels": lambda g, n: g.normal(size=30)[g.choice([-1, 0, 1], n).cumsum() % 30],
}


@pytest.mark.parametrize("law", LAWS)
def test_honest_samples_are_left_alone(law):
    """Each of the four rules is made to err about once in 1,000; 5 in 200 is far beyond that."""
    generator, alarms = np.random.default_rng(1), 0
    for _ in range(200):
        values = LAWS[law](generator, 300).round(4)
        alarms += len(spikes(values)) > 0 or summary_rows(values) > 0 or echoes(values).any()
        alarms += is_cut("\n".join(map(str, values[-40:])))
    assert alarms < 5


def test_spikes_are_found():
    values = np.random.default_rng(1).normal(-700, 3, 500)
    assert not len(spikes(values))
    values[[7, 300, 301]] = 0, 1e30, -1400
    assert list(spikes(values)) == [7, 300, 301]


def test_a_peak_that_another_series_shows_is_no_spike():
    bulk = np.random.default_rng(1).normal(size=200)
    assert is_second_peak(90, bulk, [np.append(bulk, bulk + 90)])
    assert not is_second_peak(90, bulk, [bulk + 90, bulk * 50])
