import shutil

import numpy as np
import pytest

from mqrlr.execution.shelf import FileContent, shelf_in
from mqrlr.storage.fingerprint import fingerprint


def mixed_arrays():
    wide = np.random.default_rng(0).random((40, 30))
    odd = {"flags": np.array(["ok", "frozen"]), "known": np.ones(3, bool), "none": np.zeros(0)}
    return [odd, wide, wide.T.copy(order="F"), wide[::2, 1:], "text"]


def test_an_array_is_written_once_and_outlives_the_shelf(tmp_path):
    with shelf_in(tmp_path) as shelf:
        first = shelf.unpack(shelf.pack(mixed_arrays()))
        files = set(shelf.folder.iterdir())
        parcel = shelf.pack(first[1][10:])
        assert (set(shelf.folder.iterdir()), len(parcel.rest) < 500) == (files, True)
        second = shelf.unpack(parcel)
    assert not list(tmp_path.iterdir())
    assert fingerprint(first) == fingerprint(mixed_arrays())
    assert np.array_equal(second, mixed_arrays()[1][10:])


def test_without_room_on_disk_arrays_travel_whole(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with shelf_in(tmp_path) as shelf:
        assert fingerprint(shelf.unpack(shelf.pack(mixed_arrays()))) == fingerprint(mixed_arrays())
        assert list(shelf.folder.iterdir()) == [shelf.marker]


def test_what_a_killed_run_left_goes_and_what_a_running_one_uses_stays(tmp_path):
    with shelf_in(tmp_path) as running:
        left = shutil.copytree(running.folder, f"{running.folder}0")
        with shelf_in(tmp_path):
            assert running.marker.exists()
            with pytest.raises(FileNotFoundError):
                shutil.rmtree(left)


def test_a_file_travels_through_a_shelf_as_its_path(tmp_path):
    (path := tmp_path / "model").write_bytes(bytes(10**5))
    with shelf_in(tmp_path) as shelf:
        assert shelf.unpack(shelf.pack(FileContent(path))).source == path
