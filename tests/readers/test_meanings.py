"""Files that parse well and mean something else than their bare numbers."""

import gzip
import zipfile

import openpyxl
import pytest
from reference import DATA
from test_network_files import RING, edges_of, parsed, peak_memory

from sync_gym import read_network

FILES = DATA / "misread"


def read(tmp_path, content, name="file", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_network(tmp_path / name, quiet=True, **options)


def test_sample_in_cyrillic():
    names = {line.split(",")[0] for line in (FILES / "cp1251.csv").read_text("cp1251").splitlines()[1:]}
    network = read_network(FILES / "cp1251.csv")
    assert set(network.labels) == names and "cp1251 was guessed" in network.summary


@pytest.mark.parametrize(
    ("encoding", "names", "is_guessed"),
    [
        ("cp1252", ("\u00c5rhus", "Troms\u00f8", "Malm\u00f6"), True),
        ("gbk", ("\u5317\u4eac", "\u4e0a\u6d77", "\u5e7f\u5dde"), True),
        ("cp1250", ("\u0141\u00f3d\u017a", "Krak\u00f3w", "Gda\u0144sk"), False),
    ],
)
def test_encodings(tmp_path, encoding, names, is_guessed):
    content = "source,target\n{0},{1}\n{1},{2}\n".format(*names).encode(encoding)
    guessed, told = read(tmp_path, content), read(tmp_path, content, encoding=encoding)
    assert "--encoding" in guessed.summary and (guessed.labels == names or not is_guessed)
    assert told.labels == names and "--encoding" not in told.summary
    for wrong, message in {"ascii": "is not in --encoding", "klingon": "that Python knows"}.items():
        with pytest.raises(ValueError, match=message):
            read(tmp_path, content, encoding=wrong)


def test_workbook_with_far_cells(tmp_path):
    with pytest.raises(ValueError, match="row 2,000,000,000 is past Excel's"):
        read_network(FILES / "far_row.xlsx")
    book = openpyxl.Workbook()
    for row in range(1, 1001):
        book.active.cell(row, 1, row), book.active.cell(row, 2, row + 1)
        book.active.cell(row, 16_384).number_format = "0.00"
    book.save(path := tmp_path / "wide.xlsx")
    assert read_network(path).N == 1001 and peak_memory(lambda: read_network(path)) < 3e6


def test_names_beside_the_weights(tmp_path):
    assert read_network(FILES / "connectivity.zip").labels == ("ash", "birch", "cedar", "dogwood")
    for centres, labels in {"left a 0 0 0\nleft b 0 0 1\n": ("left a", "left b"), "a 0 0 0\n": None}.items():
        with zipfile.ZipFile(path := tmp_path / "brain.zip", "w") as archive:
            archive.writestr("weights.txt", "0 0.5\n0.5 0\n")
            archive.writestr("centers.txt.gz", gzip.compress(centres.encode("utf-16")))
        network = read_network(path)
        assert network.labels == labels and ("did not use" in network.summary) == (labels is None)
