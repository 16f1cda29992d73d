"""What Windows does to a file that a reader has open, and the sync of the folder."""

import errno
import os
import stat

import pytest
from references import EVERY_SITE

import nhtn
from nhtn.files import container

H, CHARGE = EVERY_SITE["fermion"]


@pytest.fixture
def refusals(monkeypatch):
    """Whether each of the coming renames fails."""
    coming, replace = [], os.replace

    def guarded(draft, path):
        if coming and coming.pop(0):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(draft, path)

    monkeypatch.setattr(os, "replace", guarded)
    monkeypatch.setattr(container, "_PAUSES", (0, 0))
    return coming


def test_a_save_waits_for_a_brief_reader_and_raises_on_a_lasting_one(refusals, tmp_path):
    first, second = (nhtn.ground_state(x, charge=CHARGE) for x in (H, 2 * H))
    refusals += [True] * 2
    first.save(path := tmp_path / "run.h5")
    refusals += [True] * 3
    with pytest.raises(PermissionError, match=r"has it open.*intact"):
        second.save(path)
    assert (nhtn.load(path).energy, list(tmp_path.iterdir())) == (first.energy, [path])


@pytest.mark.parametrize("is_ever_closed", [True, False])
def test_a_reader_does_not_end_a_solve(refusals, tmp_path, is_ever_closed):
    whole = nhtn.gvmps(H, charge=CHARGE)
    refusals += [False] + [True] * 3 * (len(whole.history) - is_ever_closed)
    with pytest.warns(UserWarning, match="The run goes on") as caught:
        result = nhtn.gvmps(H, charge=CHARGE, checkpoint=(path := tmp_path / "run.h5"))
    assert (len(caught), result.energy, list(tmp_path.iterdir())) == (1, pytest.approx(whole.energy), [path])
    assert nhtn.load(path).history == (result.history if is_ever_closed else result.history[:1])


@pytest.mark.skipif(os.name == "nt", reason="Windows opens no folders")
def test_the_folder_is_synced_after_the_rename_and_may_refuse(monkeypatch, tmp_path):
    path, synced = tmp_path / "file.h5", []

    def fsync(descriptor):
        synced.append((is_folder := stat.S_ISDIR(os.fstat(descriptor).st_mode), path.exists()))
        if is_folder:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    container.write(path, "test", {})
    assert synced == [(False, False), (True, True)]
