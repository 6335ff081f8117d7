import gzip
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zipper_mpi import InputError
from zipper_mpi.cli import main
from zipper_mpi.settings.options import seconds
from zipper_mpi.text.lists import read_list, read_sequence
from zipper_mpi.text.parsing import read_table


def read_columns(path, columns):
    table = read_table(path, max(columns))
    rows = np.arange(len(table.lines))
    return np.transpose([table.numbers(table.choose(column), rows) for column in columns])


@pytest.mark.parametrize(
    "words",
    [
        "--sites 0", "--sites 2.5", "--sites inf", "--sites many", "--steps -1", "--f-end 0",
        "--f-end nan", "--f-start -1e-3", "--temperature 0", "--temperature 1e-30",
        "--depth 1e-50",
        "--binding inf", "--depth 0", "--depth deep", "--rungs 0", "--samples 0", "--seed -1",
        "--kernel fast", "--max-time 1:99", "--max-time 0", "--checkpoint-every -1",
        "--moves-per-step 0", "--theta-file missing", "--binding-file missing", "--model missing",
        "--sequence GATXACA", "--sequence missing.fa", "--binding-gc 2", "--output no/run.h5",
        "--output .", "--sites 5 --sequence GAT", "--binding 2 --sequence GAT",
        "--kernel paper --moves-per-step 2", "--steps 5 --model m.py", "--samples",
        "--moves-per-step 100 --temperature 0.01",
    ],
)  # fmt: skip
def test_bad_flags_get_one_line_and_write_nothing(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    message = capsys.readouterr().err
    assert message.count("\n") == 1 and words.split()[0] in message
    assert not os.listdir()


@pytest.mark.parametrize("words", ["--samples 1e12", "--sites 1e6 --steps 1e6 --kernel paper"])
def test_too_large_a_run_names_its_memory(tmp_path, capsys, words):
    assert main(["-o", str(tmp_path / "run.h5"), *words.split()]) == 2
    assert "GB of memory" in capsys.readouterr().err


def test_durations():
    given = [90, 0.5, "1:02:03", "2-00:00:01"]
    assert [seconds("max_time", value) for value in given] == [90, 0.5, 3723, 172801]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@given(
    rows=st.lists(
        st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=5
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n", " # µ\n"]),
    delimiter=st.sampled_from([" ", "   ", "\t", ",", ", ", ";"]),
    title=st.sampled_from(["", "# Ångström", "Run of May", "time,value", "% comment"]),
    exponent=st.sampled_from("eED"),
    packed=st.booleans(),
)
def test_a_table_reads_the_same_however_it_was_saved(
    saved, rows, encoding, newline, delimiter, title, exponent, packed
):
    lines = [delimiter.join(f"{x:.17e}".replace("e", exponent) for x in row) for row in rows]
    data = newline.join([title, *lines]).encode(encoding)
    assert np.array_equal(
        read_columns(saved(gzip.compress(data) if packed else data), [1, 2]), rows
    )


@given(st.binary(max_size=60) | st.text('01.,;eD-\t\n #"x>', max_size=30).map(str.encode))
def test_any_file_is_read_or_refused_in_words(saved, content):
    path = saved(content)
    for reader in (read_list, lambda p: read_columns(p, [2]), lambda p: read_sequence(str(p))):
        try:
            assert len(reader(path))
        except InputError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("0.5, -1.5, 2", [0.5, -1.5, 2]),
        ("0,5;1,5;2", [0.5, 1.5, 2]),
        ('"0,5"\n"1,5"\n', [0.5, 1.5]),
        ("1.0D-3\n1.5-100\n\u22122", [1e-3, 1.5e-100, -2]),
        ("1,2,3", [1, 2, 3]),
        ('Report\n""\ntheta\n1\n2', [1, 2]),
        ("#THETA\n1 #why?\n#2\n#OLD\n3\n#####\n", [1, 3]),
        ("Hairpin\nJ\n(kT)\n1\n\n2", [1, 2]),
        ("J\n1.5,\n2,\n", [1.5, 2]),
    ],
)
def test_lists(saved, text, numbers):
    assert list(read_list(saved(text))) == numbers


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n1,5\n", "line 1.*decimal comma"),
        ("1,234;2,500\n", "thousands"),
        ("1.O\n2.0\n", "line 1: '1.O'"),
        ("1.0\nabc\n", "line 2: 'abc'"),
        ("1.0\nnan\n", "line 2.*finite"),
        ("1 1.0\n2 1.5\n", "one number a line"),
        ("# nothing\n", "no data"),
        ('J\n1.5\n""\n1.0\n', "line 3: an empty cell"),
        ('J\n1.5\n1.0\n""\n', "line 4: an empty cell"),
        ("n/a\n1.0\n", "line 1: 'n/a'"),
        ("J\nfehlt\n1.0\n", "line 2: 'fehlt'"),
        ("a 1.5\n1.0\n", "line 1 has 2 entries"),
        ("1.5,#NV,1.0", "line 1: '#NV'"),
        ("1.5,,1.0", "line 1: an empty cell"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_an_unclear_file_names_its_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_list(saved(text))


@pytest.mark.parametrize(
    "cell",
    ["#N/A", "#DIV/0!", "#NAME?", "#NV", "#WERT!", "#¡VALOR!", "#¿NOMBRE?", "#Н/Д", "#ЗНАЧ!",
     "#N/B", "#YOK", "#值!", "Err:502"],
)  # fmt: skip
@pytest.mark.parametrize("line", [1, 2, 3])
def test_a_spreadsheets_error_is_no_comment(saved, cell, line):
    cells = ["1.5", "2.5"]
    cells.insert(line - 1, cell)
    with pytest.raises(InputError, match=f"line {line}: .* is not a number"):
        read_list(saved("\n".join(cells)))


def test_a_missing_cell_does_not_shift_the_columns(saved):
    with pytest.raises(InputError, match="line 2"):
        read_columns(saved("1\t2\t3\n4\t\t6\n"), [2])


@pytest.mark.parametrize(
    "content",
    [
        ">hairpin 1 | µ\r\ngatt\r\n\r\nACA\r\n".encode("utf-16"),
        ";old comment\n>x\nGAT TACA*",
        "        1 gattac a\n//\n",
        "5'-GATTACA-3'",
    ],
)
def test_sequences_as_people_save_them(saved, content):
    assert read_sequence(str(saved(content))) == "GATTACA"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (">x\nGAT\nTNCA", "'N' at position 5"),
        (">a\nGA\n>b\nTC", "2 sequences"),
        (">a\n", "no bases"),
    ],
)
def test_bad_sequences(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_sequence(str(saved(content)))
