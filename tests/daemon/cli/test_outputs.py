from pathlib import Path

import pytest

from meetpass.cli._outputs import check_output
from meetpass_engine.errors import InputError


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_input_is_known_under_another_name(tmp_path, link):
    given, output = tmp_path / "given", tmp_path / "output"
    given.touch()
    link(output, given)
    with pytest.raises(InputError, match=r"--output .*output: it would overwrite .*given"):
        check_output("--output", output, [None, given])


def test_two_outputs_that_do_not_exist_yet_cannot_be_one_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="it would overwrite"):
        check_output("--report", Path("new/out"), [tmp_path / "new" / "out"])
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_cannot_be_written_is_refused(tmp_path, monkeypatch):
    # Permissions do not bind root, as whom the tests may run.
    monkeypatch.setattr("os.access", lambda path, _: path != tmp_path and path.exists())
    with pytest.raises(InputError, match="no permission to write there"):
        check_output("--output", tmp_path / "new" / "out", [])
