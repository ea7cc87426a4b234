import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from rddh_ros import Certificate, InputError, SafetyFilter, __version__
from rddh_ros.certificate.file import VERSION
from rddh_ros.support import limits
from rddh_ros.verify import verify

# Written by the first release, one per format version. They must open in every later one.
STORED = Path(__file__).parent / "data"


def rewritten(source, target, name, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return target


def as_array(change):
    def apply(data):
        buffer = io.BytesIO()
        np.save(buffer, change(np.load(io.BytesIO(data))))
        return buffer.getvalue()

    return apply


def test_a_certificate_comes_back_whole_and_to_the_same_bytes(
    certificate, certificate_file, tmp_path
):
    loaded = Certificate.load(certificate_file)
    loaded.save(tmp_path / "again.rddh")
    assert loaded.summary == certificate.summary
    np.testing.assert_array_equal(loaded.values, certificate.values)
    assert (tmp_path / "again.rddh").read_bytes() == certificate_file.read_bytes()


def test_a_certificate_names_the_release_that_made_it(certificate_file):
    assert Certificate.load(certificate_file).summary.version == __version__


def test_format_version_1_opens():
    certificate = Certificate.load(STORED / "cart_v1.rddh")
    assert certificate.value([[0.5], [1.5]]) == pytest.approx([0.49, -0.51], abs=1e-4)
    assert certificate.summary.samples == 161
    assert SafetyFilter(certificate).step([0.98], [1]).overridden
    reach = Certificate.load(STORED / "cart_reach_v1.rddh")
    assert (len(reach.winners.inputs), reach.safe_control([-0.5]).item()) == (2, 1)


def test_a_newer_file_asks_for_an_upgrade(certificate_file, tmp_path):
    path = rewritten(
        certificate_file,
        tmp_path / "c",
        "manifest.json",
        lambda data: json.dumps(json.loads(data) | {"version": VERSION + 1}),
    )
    with pytest.raises(InputError, match=rf"version {VERSION + 1} is newer.*Upgrade"):
        Certificate.load(path)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("values.npy", as_array(lambda a: a[:-1])),
        ("values.npy", as_array(lambda a: a * np.nan)),
        ("values.npy", as_array(lambda a: a.astype(object))),
        ("envelope_columns.npy", as_array(lambda a: a + 1)),
        ("envelope_inputs.npy", as_array(lambda a: 2 * a)),
        ("envelope_lower_0.npy", as_array(lambda a: a + 9)),
        ("manifest.json", lambda data: data.replace(b'"converged": true', b'"converged": "no"')),
        ("manifest.json", lambda data: b"[]"),
        ("escape_cells.npy", as_array(lambda a: a + 9)),
        ("escape_inputs.npy", as_array(lambda a: a + 99)),
        ("escape_legs.npy", as_array(lambda a: a + 1)),
        ("escape_after.npy", as_array(lambda a: 2 * a)),
    ],
)
def test_an_inconsistent_file_is_refused(certificate_file, tmp_path, name, change):
    with pytest.raises(InputError, match=r"bad\.rddh: .*damaged"):
        Certificate.load(rewritten(certificate_file, tmp_path / "bad.rddh", name, change))


def test_an_oversized_file_is_refused_unread(certificate_file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CERTIFICATE_BYTES", 1000)
    with pytest.raises(InputError, match="GB of memory"):
        Certificate.load(certificate_file)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(certificate, tmp_path, monkeypatch):
    (tmp_path / "c").write_text("old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        certificate.save(tmp_path / "c")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("c", "old")]


def test_format_version_3_opens_with_its_map_and_its_proof_holds():
    certificate = Certificate.load(STORED / "room_v3.rddh")
    verify(certificate)
    assert (certificate.value([[1, 1, 0], [2.02, 1, 0], [0.6, 2.4, 0]]) >= 0).tolist() == [1, 0, 0]
    assert certificate.summary.assumed["/cmd_vel"]["twist.linear.y"] == 0
    assert SafetyFilter(certificate).step([1, 1, 0], [0.3, 0]).proved


def test_format_version_4_opens_with_the_filters_set():
    certificate = Certificate.load(STORED / "cart_v4.rddh")
    verify(certificate)
    safety_filter = SafetyFilter(certificate)
    assert certificate.filter_sets.at(safety_filter.timing) is certificate.filter_set
    assert (safety_filter.period, safety_filter.step([0], [1]).proved) == (0.1, True)


def test_format_version_5_opens_with_its_parts():
    certificate = Certificate.load(STORED / "arm_v5.rddh")
    verify(certificate)
    assert [part.name for part, _ in certificate.parts] == ["q0, v0", "q1, v1"]
    assert (certificate.value([[0, 0, 0, 0], [0, 1.9, 0, 2]]) >= 0).tolist() == [True, False]
    assert SafetyFilter(certificate).step([0, 0, 0, 0], [1, -1]).proved
