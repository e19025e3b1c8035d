import numpy as np
import pytest
import wfdb

from rtmon.stream.wfdb_writer import WfdbWriter


def test_wfdb_reads_what_was_committed_to_the_nanovolt(tmp_path):
    rows = np.random.default_rng(0).normal(0, 300, (500, 3)).round(6)
    rows[7, 1] = np.nan
    with WfdbWriter(tmp_path / "a", 499.5, ["II", "II", "V1\n# µ"]) as writer:
        writer.append(rows[:200])
        writer.commit()
        writer.append(rows[200:])
        np.testing.assert_array_equal(wfdb.rdrecord(tmp_path / "a").p_signal, rows[:200])
    record = wfdb.rdrecord(tmp_path / "a")
    np.testing.assert_array_equal(record.p_signal, rows)
    assert (record.fs, record.sig_name) == (499.5, ["II", "II#2", "V1 # ?"])
    digital = wfdb.rdrecord(tmp_path / "a", physical=False)
    assert [total % 65536 for total in digital.checksum] == digital.calc_checksum()


@pytest.mark.parametrize("name", ["a.hea", "a.dat"])
def test_it_never_overwrites(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError):
        WfdbWriter(tmp_path / "a", 250, ["II"])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
