"""SAS transport files that are padded with zero bytes, and not with blanks."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from scara_core import InputError, ScaraWarning, read_table
from scara_core.tables import readstat_process, stat_files

pytestmark = pytest.mark.filterwarnings("error::scara_core.ScaraWarning")


@pytest.fixture
def padded(tmp_path, monkeypatch):
    """Writes such a file, which is then read in this process, for speed."""
    here = nullcontext(readstat_process.read_here)
    monkeypatch.setattr(stat_files, "reading_process", lambda: here)

    def write(frame, version=5, more=0):
        path = tmp_path / "table.xpt"
        pyreadstat.write_xport(frame, path, file_format_version=version)
        whole = path.read_bytes()
        path.write_bytes(whole.rstrip(b" ").ljust(len(whole) + more, b"\0"))
        return path

    return write


def patients(count):
    """Rows of 23 bytes, whose last value is a real 0."""
    arms = np.resize(["Placebo", "Drug"], count)
    return pd.DataFrame({"ARM": arms, "AGE": 40.0 + np.arange(count), "Y": np.arange(count)[::-1]})


def assert_read_as(path, frame):
    pd.testing.assert_frame_equal(read_table(path), read_table(frame))


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("count", [76, 77, 78, 79, 80, 81])
def test_padding_is_no_patient(padded, count, version):
    assert_read_as(padded(patients(count), version), patients(count))


def test_a_block_of_zero_bytes_after_the_blanks_is_no_patient(padded):
    path = padded(patients(77))
    pyreadstat.write_xport(patients(77), path, file_format_version=5)
    path.write_bytes(path.read_bytes().ljust(8000, b"\0"))
    assert_read_as(path, patients(77))


def test_each_data_set_of_a_library_may_be_padded(padded):
    first = padded(patients(3)[["ARM", "AGE"]]).read_bytes()
    path = padded(patients(7))
    path.write_bytes(first + path.read_bytes()[240:])
    assert list(read_table(path, ["age", "y"])["y"]) == [6, 5, 4, 3, 2, 1, 0]


@pytest.mark.parametrize("more", [0, 80, 100])
def test_a_stated_count_tells_rows_of_zeros_from_padding(padded, more):
    frame = pd.DataFrame({"ARM": [1, 0, 0], "Y": [1, 0, 0]})
    assert_read_as(padded(frame, version=8, more=more), frame)


@pytest.mark.parametrize("columns", [["ID", "Y"], ["ID", "ARM", "Y"]])
def test_zeros_after_numbers_alone_are_padding_with_a_warning(padded, columns):
    frame = pd.DataFrame({"ID": [1, 2, 3, 4], "ARM": [0, 1, 0, 1], "Y": [1, 1, 0, 0]})[columns]
    with pytest.warns(ScaraWarning, match="After row 4, .* read as padding"):
        assert_read_as(padded(frame), frame)


def test_a_last_row_of_zeros_that_fits_the_others_is_kept_with_a_warning(padded):
    frame = pd.DataFrame({"ARM": [0, 1, 0, 1, 0], "Y": [1, 0, 1, 1, 0]})
    with pytest.warns(ScaraWarning, match="After row 4, .* read as rows"):
        assert_read_as(padded(frame), frame)


@pytest.mark.parametrize("version", [5, 8])
@pytest.mark.parametrize("filler", [b"", bytes(160)], ids=["cut", "overwritten"])
def test_a_padded_file_that_lost_rows_is_refused(padded, version, filler):
    path = padded(patients(76), version)
    path.write_bytes(path.read_bytes()[:-160] + filler)
    with pytest.raises(InputError, match="damaged, cut short"):
        read_table(path)
