import errno
import tempfile

from app.solver.cache_folder import writable


def test_a_cache_that_can_be_written_is_used_in_place(tmp_path):
    assert writable(tmp_path / "new") == tmp_path / "new"


def test_a_read_only_cache_is_copied_with_a_warning(tmp_path, monkeypatch, caplog):
    def refuse(**_):  # permissions would not stop root
        raise OSError(errno.EROFS, "Read-only file system")

    (tmp_path / "search").mkdir()
    (tmp_path / "search" / "kernel.nbc").write_text("compiled")
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    copy = writable(tmp_path)
    assert (copy != tmp_path, (copy / "search" / "kernel.nbc").read_text()) == (True, "compiled")
    assert f"{tmp_path} cannot be written (Read-only file system)" in caplog.text
