"""The logs of a test bed are read as spreadsheets and scripts save them, or refused with the cause."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hybridris.checks import InputError
from hybridris.files.logs import LogRequest, format_plain_patterns, is_log, read_log, touchstone

BITS = np.array([[0, 1, 1, 0, 0, 1], [1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 1, 1]])
PATTERNS = "0,1,1,0,0,1\n1,1,0,0,0,0\n1,0,1,0,1,1\n"
POWERS = [-49.5, -48, -50.25]
RESPONSES = [1 + 2j, -0.5j, -3 + 0.25j]
NAMES = "e1,e2,e3,e4,e5,e6"


def join_columns(*texts):
    return "".join(",".join(cells) + "\n" for cells in zip(*(text.split() for text in texts), strict=True))


@pytest.fixture
def read(tmp_path):
    def save(name, contents):
        if contents is None:
            return None
        (tmp_path / name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return tmp_path / name

    def read(readings="-49.5\n-48\n-50.25", patterns=PATTERNS, **options):
        path = save("y.csv", readings) or tmp_path
        return read_log(replace(LogRequest(path, save("p.csv", patterns), (6,), ((2, 3),), 2, True), **options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "pattern;rssi_dbm\r\n1;-49,5\r\n2;-48\r\n3;-50,25\r\n",
        "Nr\tPegel\r\n1\t−49,5\r\n2\t−48\r\n3\t−50,25\r\n".encode("utf-16"),
        "sep=;\nMeßreihe;;\n;;\nNr;Pegel;\n1;-49,5;\n\n2;-48;\n3;-50,25;\n".encode("cp1252"),
        '\ufeff"rssi"\n"-49,5"\n"-48"\n"-50,25"\n',
        "-49,5\n-48\n-50,25\n",
        "-49.5,-48,-50.25\n",
        "# index power\n0.0e+00 -4.95e+01\n1.0e+00 -4.8e+01\n2.0e+00 -5.025e+01\n",
        '"no","rssi"\n"1","-49.5"\n"2","-48"\n"3","-50.25"\n',
        pd.Series(POWERS).to_csv(),
        pd.Series(POWERS).to_csv(index=False),
        "time,rssi,remark\n0.1,-49.5,good\n0.2,-48,\n0.3,-50.25,good\n",
        "2025-01-01 12:00:00,-49.5\n2025-01-01 12:00:01,-48\n2025-01-01 12:00:02,-50.25\n",
    ],
)
def test_powers_are_read(read, text):
    assert read(text).readings.tolist() == [POWERS]


@pytest.mark.parametrize(
    "text",
    [
        "1+2i\n-0.5i\n-3 + 0.25i\n",
        " (1.0e+00+2.0e+00j)\n (0.0e+00-5.0e-01j)\n (-3.0e+00+2.5e-01j)\n",
        "1,2\n0,-0.5\n-3,0.25\n",
        "1 2\n0,0 -0,5\n-3,0 0,25\n",
        "Q;I;temperature\n2;1;20\n-0,5;0;21\n0,25;-3;20\n",
        pd.DataFrame({"real": np.real(RESPONSES), "imag": np.imag(RESPONSES)}).to_csv(),
        pd.DataFrame([np.real(RESPONSES), np.imag(RESPONSES)]).T.to_csv(),
        pd.DataFrame({"S21(dB)": 20 * np.log10(np.abs(RESPONSES)), "S21(deg)": np.angle(RESPONSES, True)}).to_csv(),
        pd.DataFrame({"phase_rad": np.angle(RESPONSES), "mag_linear": np.abs(RESPONSES)}).to_csv(),
    ],
)
def test_responses_are_read(read, text):
    np.testing.assert_allclose(read(text, is_power=False).readings, [RESPONSES], atol=1e-12)


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("re1,re2,im2,im1", {"is_power": False}, [1.5 + 4j, 2 + 3j]),
        ("a,b,c,d", {"is_power": False, "columns": "D,1"}, [4 + 1.5j]),
        ("rssi_1,rssi_2,rssi_3,rssi_4", {}, [1.5, 2, 3, 4]),
        ("a,b,c,d", {"columns": "c, 2"}, [3, 2]),
    ],
)
def test_columns_become_antennas(read, header, options, expected):
    assert read(header + "\n1.5,2,3,4" * 3, **options).readings[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("text", "written"),
    [
        (PATTERNS, "1,0,0,1,1,0\n"),
        (PATTERNS.replace("0", "FALSE").replace("1", "TRUE"), "1,0,0,1,1,0\n"),
        ("sep=;\r\n" + PATTERNS.replace(",", ";").replace("\n", "\r\n"), "sep=;\r\n1;0;0;1;1;0\r\n"),
        (pd.DataFrame(BITS).to_csv(lineterminator="\n"), ",0,1,2,3,4,5\n3,1,0,0,1,1,0\n"),
        (f"# {NAMES}\n{PATTERNS}".replace(",", " "), "# e1 e2 e3 e4 e5 e6\n1 0 0 1 1 0\n"),
        (f"=a,b,c,d,e,f\n{PATTERNS}", "'=a,b,c,d,e,f\n1,0,0,1,1,0\n"),
        (join_columns("name p01 p02 p03", f"{NAMES}\n{PATTERNS}"), f"name,{NAMES}\np04,1,0,0,1,1,0\n"),
        (join_columns("1 2 3", PATTERNS), "4,1,0,0,1,1,0\n"),
        (PATTERNS.replace(",", ""), "100110\n"),
        (join_columns("pattern 1 2 3", "bits " + PATTERNS.replace(",", "")), "pattern,bits\n4,100110\n"),
        (format_plain_patterns(BITS.T), "1\n0\n0\n1\n1\n0\n"),
        ("p1,p2,p3\n" + format_plain_patterns(BITS.T), "p4\n1\n0\n0\n1\n1\n0\n"),
        ("0,1,1\n0,0,1\n\n1,1,0\n0,0,0\n\n1,0,1\n0,1,1\n", "1,0,0\n1,1,0\n"),
    ],
)
def test_patterns_are_read_and_written_in_the_same_form(read, text, written):
    log = read(patterns=text, grid_shapes=((2, 3),) if "\n\n" in text else ((3, 2),))
    np.testing.assert_array_equal(log.patterns, BITS)
    assert log.format_patterns(1.0 - BITS[:1]) == written


def test_coefficients_keep_their_decimal_mark(read):
    log = read(patterns="0,5;1i;1;1;1;-1\n" * 3, state_count=None)
    assert log.format_patterns(log.patterns[:1]) == "0,5+0i;0+1i;1+0i;1+0i;1+0i;-1+0i\n"
    assert format_plain_patterns(np.array([[1 - 2j, 0.5j]]), "\t") == "1-2i\t0+0.5i\n"


def test_headers_out_of_order_get_a_note(read):
    assert "not in rising order" in read(patterns=f"e1,e10,e2,e3,e4,e5\n{PATTERNS}").notes[-1]


def test_a_square_table_is_read_by_rows_with_a_note(read):
    log = read("-1.5\n" * 6, PATTERNS * 2)
    assert log.patterns.tolist() == BITS.tolist() * 2
    assert "is square" in log.notes[-1]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (join_columns(f"{NAMES}\n{PATTERNS}", "power_dbm -49.5 -48 -50.25"), None),
        (join_columns("level -49.5 -48 -50.25", f"{NAMES}\n{PATTERNS}"), None),
        (join_columns(PATTERNS, "-49.5 -48 -50.25"), None),
        (join_columns("-49.5 -48 -50.25", PATTERNS), "1"),
        (join_columns(PATTERNS.replace(",", ""), "-49.5 -48 -50.25"), None),
    ],
)
def test_one_table_holds_both(read, text, columns):
    log = read(text, None, columns=columns)
    assert (log.readings.tolist(), log.patterns.tolist()) == ([POWERS], BITS.tolist())


@pytest.mark.parametrize(("ours", "theirs"), [("3 1 2", "1 2 3"), ("c3 c1 c2", "c1 c2 c3"), ("z x y", "x y z")])
def test_readings_are_matched_by_number_or_name(read, ours, theirs):
    log = read(join_columns(ours, "-50.25 -49.5 -48"), join_columns(theirs, PATTERNS))
    assert log.readings.tolist() == [POWERS]
    assert "another order" in log.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"readings": ""}, "no rows of data"),
        ({"readings": "rssi\n"}, "no column of numbers"),
        ({"readings": "n/a\n-48\n-50"}, "Row 1, column 1 .* holds 'n/a'"),
        ({"readings": "-4x\n-48\n-50"}, "Row 1, column 1 .* holds '-4x'"),
        ({"readings": "rssi\n-49\n\n-50"}, r"2 readings \(rows 2 to 4, without data in row 3\), but .* 3 patterns"),
        ({"readings": "no;rssi\n\n1;\n2;-48\n3;-50"}, "Row 3, column 2 .* is empty"),
        ({"readings": "rssi\n-49\n-inf\n-50"}, "Row 3, column 1 .* holds '-inf'"),
        ({"readings": "rssi\n-49\n#N/A\n-50"}, "Row 3, column 1 .* holds '#N/A'"),
        ({"readings": "no,rssi\n1,-49\n2,-48,5\n3,-50"}, "Row 3 .* more than the 2 columns"),
        ({"readings": "no;rssi\n1;1.234\n2;987,5\n3;5"}, "Row 2, column 2 .* other numbers have a comma"),
        ({"readings": "-49,5\n-48,1\n-50,25"}, "two columns or one number"),
        ({"readings": "pattern,rssi\n1,-49\n3,-48\n2,-50"}, "Row 3, column 1 .* breaks the numbering"),
        ({"readings": "1,0.5\n2,0.1\n3,0.3", "is_power": False}, "give --power dBm or --power linear"),
        ({"readings": "1,0.5\n2,0.1\n2,0.3\n3,0.2"}, "Row 3, column 1 .* breaks the numbering"),
        ({"readings": "rssi\n(49.5)\n-48\n-50"}, "Row 2, column 1 .* a finite number is needed"),
        ({"readings": "rssi,temp" + "\n-49,20" * 3}, "only received powers .* --y"),
        ({"readings": "tx_dbm,rx_dbm" + "\n-9,-50" * 3}, "only received powers"),
        ({"readings": "1+2i\n" * 3}, "are complex. Leave out --power"),
        ({"readings": "mag,phase" + "\n0.5,20" * 3, "is_power": False}, r"unit of column 1 \(mag\)"),
        ({"readings": "# mag (dB) phase (deg)" + "\n0.5 20" * 3, "is_power": False}, "give each column a header"),
        ({"readings": "rssi\n-49\n-48\n-50", "columns": "rsi"}, "'rsi' is not a known column"),
        ({"patterns": None}, "with --patterns"),
        ({"readings": join_columns("-49.5 -48 -50.25", PATTERNS), "patterns": None}, "with --y"),
        ({"patterns": PATTERNS.replace("1", "2").replace("0", "1")}, "Row 1, column 2 .* count from 0"),
        ({"patterns": PATTERNS.replace("0", "-1")}, "leave out --states"),
        ({"patterns": PATTERNS.replace("1", "180")}, "--states degrees"),
        ({"patterns": "x" + PATTERNS[1:]}, "Row 1, column 1 .* holds 'x'"),
        ({"patterns": PATTERNS[:-3]}, "Row 3, column 6 .* is empty"),
        ({"patterns": "1,0,0,1,0\n2,1,1,1,0\n3,0,0,0,0", "widths": (5,)}, "4 pattern values .* needs 5"),
        ({"patterns": "110000\n11001\n101011"}, "Row 2, column 1 .* not a string of 6 digits"),
        ({"patterns": "0x19\n0x30\n0x2B"}, "hexadecimal"),
        ({"patterns": format_plain_patterns(BITS.T)}, "not clear whether .* blocks"),
    ],
)
def test_bad_tables_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def make_sweep(value, start=5.4):
    return "# GHz S RI R 50\n" + "".join(f"{f} 0.1 0 {value} {k} 0 0 0 0.2\n" for k, f in enumerate([start, 5.5]))


@pytest.fixture
def read_folder(read, tmp_path):
    def read_folder(changes, **options):
        files = {"c9.s2p": make_sweep(1), "c10.S2P": make_sweep(2), "c11.s2p": make_sweep(3), "._c9.s2p": "\0"}
        for name, text in (files | changes).items():
            if text is not None:
                (tmp_path / name).write_text(text)
        return read(None, **{"is_power": False} | options)

    return read_folder


def test_touchstone_files_are_read_in_natural_order(read_folder):
    log = read_folder({}, parameter="s21,S22")
    np.testing.assert_allclose(log.readings[1], [[1 + 1j, 2 + 1j, 3 + 1j], [0.2j] * 3])
    np.testing.assert_allclose(log.frequencies_hz, [5.4e9, 5.5e9])
    assert log.notes == ["The readings are S21 and S22 of 3 files, in the order c9.s2p, c10.S2P, c11.s2p."]


def test_touchstone_files_follow_the_numbers_of_the_patterns(read_folder):
    assert read_folder({}, patterns=join_columns("11 9 10", PATTERNS)).readings[0].tolist() == [[3, 1, 2]]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"c11.s2p": make_sweep(3)[:-9]}, {}, "c11.s2p is damaged"),
        ({"c11.s2p": ""}, {}, "c11.s2p is damaged"),
        ({"c11.s2p": make_sweep(3, 5.3)}, {}, "c11.s2p has other frequencies than c9.s2p"),
        ({"c10.S2P": None}, {}, "2 Touchstone files, whose numbering goes from c9.s2p to c11.s2p"),
        ({"c11.s2p": None, "thru.s2p": make_sweep(3)}, {}, "thru.s2p is not named like"),
        ({}, {"parameter": "S31"}, "c9.s2p is a 2-port file, without S31"),
        ({}, {"parameter": "S12"}, "S12 is all zeros in .*c9.s2p"),
        ({}, {"parameter": "gain"}, "such as S21"),
        ({}, {"is_power": True}, "Leave out --power"),
    ],
)
def test_bad_folders_are_refused(read_folder, changes, options, message):
    with pytest.raises(InputError, match=message):
        read_folder(changes, **options)


def test_the_extra_is_named_if_scikit_rf_is_missing(read_folder, monkeypatch):
    monkeypatch.setattr(touchstone, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"hybridris\[rf\]"):
        read_folder({})


@pytest.mark.parametrize(
    ("name", "contents", "expected"),
    [
        ("y.CSV", b"1,2", True),
        ("y.txt", "1\t2".encode("utf-16"), True),
        ("y.txt", b"# Created by Octave 9\n# name: Y\n", False),
        ("y.csv", b"PK\x03\x04\x14\0\0\0", False),
        ("y.mat", b"1,2", False),
    ],
)
def test_logs_are_detected(tmp_path, name, contents, expected):
    (tmp_path / name).write_bytes(contents)
    assert is_log(tmp_path / name) == expected


@pytest.mark.parametrize(("name", "cure"), [("y.xlsx", "as CSV"), ("y.s2p", "Give the folder"), ("y.csv", "its name")])
def test_other_files_get_a_cure(tmp_path, name, cure):
    assert is_log(tmp_path / name)
    with pytest.raises(InputError, match=cure):
        read_log(LogRequest(tmp_path / name, None, (6,), ((2, 3),), 2, False))
