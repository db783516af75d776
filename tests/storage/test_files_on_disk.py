"""Permissions, home folders and damage."""

import numpy as np
import pytest
from support.inputs import formula, frame

import gmmselect as gs


@pytest.fixture(scope="module")
def results():
    return gs.FMSC.from_formula(formula(), frame()).fit()


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_over_a_file_keeps_its_permissions(results, tmp_path, mode):
    results.save(path := tmp_path / "fit.gmm")
    path.chmod(mode)
    results.save(path)
    assert path.stat().st_mode & 0o777 == mode


def test_a_table_is_written_to_the_home_folder(results, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    source = gs.compare({"FMSC": results}).to_latex("~/a.tex")
    assert source == (tmp_path / "a.tex").read_text("utf-8")


def test_a_wrong_byte_is_harmless_or_gets_our_error(results, tmp_path):
    results.save(path := tmp_path / "fit.gmm")
    whole = path.read_bytes()
    directory = whole.index(b"PK\x01\x02")
    scattered = np.random.default_rng(0).integers(len(whole), size=40)
    messages = []
    for place in [*range(directory, directory + 60), *range(-22, 0), *scattered]:
        damaged = bytearray(whole)
        damaged[place] ^= 0x61
        path.write_bytes(damaged)
        try:
            assert gs.load(path).params.equals(results.params)
        except gs.GmmSelectError as error:
            messages.append(str(error))
    assert len(messages) > 40
    assert all("damaged" in message for message in messages)


def test_a_missing_file_is_not_called_damaged(tmp_path):
    with pytest.raises(FileNotFoundError):
        gs.load(tmp_path / "none.gmm")


def test_a_new_file_has_the_permissions_of_any_other(results, tmp_path):
    results.save(tmp_path / "fit.gmm")
    (tmp_path / "other").touch()
    assert len({path.stat().st_mode for path in tmp_path.iterdir()}) == 1


def test_a_failed_save_wrote_beside_the_old_file_and_leaves_it_alone(
    results, tmp_path, monkeypatch
):
    def fail(*_, **__):
        seen.extend(entry.is_file() for entry in tmp_path.iterdir())
        raise OSError("The disk is full.")

    results.save(path := tmp_path / "fit.gmm")
    whole, seen = path.read_bytes(), []
    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(OSError, match="disk is full"):
        results.save(path)
    assert seen == [True, True]
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], whole)
