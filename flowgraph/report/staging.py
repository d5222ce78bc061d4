"""Write a set of files so that a folder gets all of them or stays as it was."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flowgraph.core.errors import InputError


def check_folder(folder: Path) -> None:
    """Refuse a place where no folder can be made."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"The results cannot go in {folder}, because {nearest} is a file. Choose another folder.")


@contextmanager
def staged(folder: Path, outdated: Collection[str] = ()) -> Iterator[Path]:
    """Give a scratch folder whose files then move into `folder`, from which those named `outdated` are removed.

    After an error or Ctrl-C, `folder` is as it was before.
    """
    check_folder(folder)
    missing = [place for place in (folder, *folder.absolute().parents) if not place.exists()]
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Inside the folder, so that each move is a rename on one file system.
        scratch = Path(tempfile.mkdtemp(prefix=".flowgraph-", dir=folder))
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        yield new
        _swap(folder, new, old, outdated)
        missing = []
    except OSError as error:
        raise InputError(
            f"The results could not be written in {folder}: {error.strerror or error}. Close its files in other "
            "programs, make room, or choose another folder."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
        for place in missing:
            with suppress(OSError):
                place.rmdir()


def _swap(folder: Path, new: Path, old: Path, outdated: Collection[str]) -> None:
    names = sorted(file.name for file in new.iterdir())
    try:
        for name in {*names, *outdated}:
            if (folder / name).is_file():
                (folder / name).replace(old / name)
        for name in names:
            (new / name).replace(folder / name)
    except BaseException:
        for name in names:
            if not (new / name).exists():
                (folder / name).unlink()
        for file in old.iterdir():
            file.replace(folder / file.name)
        raise
