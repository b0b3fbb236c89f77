"""A watched folder as a source: each folder is a link."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nightflow_drivers import Check, Driver, DriverContext, InputError, Probe, Source
from nightflow_drivers.folder.settings import WatchedFolder
from nightflow_drivers.messages import message

REASON_SUFFIX = ".reason.txt"
_TEMPORARY = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", "~")
_SYSTEM_FILES = ("thumbs.db", "desktop.ini")


class Folder(Source[WatchedFolder, None]):
    """Import the files that appear in a folder."""

    key = "folder"
    table, link_model = "folders", WatchedFolder
    table_description = "Folders into which loggers and historians drop files."

    @property
    def rejected_dir(self) -> Path:
        return self.settings.path / "rejected"

    def check(self) -> None:
        if os.path.isfile(path := self.settings.path):  # noqa: PTH113 - this one never raises
            raise InputError(f"path: {path} is a file, not a folder")
        self.check_apart_from(self.folder)

    def check_apart_from(self, *others: Path) -> None:
        """Whatever else is in the folder would be set aside as a bad file."""
        if (path := self.settings.path.resolve()) in (other.resolve() for other in others):
            raise InputError(f"path: {path} holds nightflow's own files; use a folder of its own")

    def build(self, context: DriverContext) -> Driver:
        raise TypeError("the service watches a folder itself: a file is stored whole, by no sink")

    def files(self) -> dict[str, os.stat_result]:
        """The files to read, by name. Raises `InputError` if the folder cannot be listed."""
        found = {}
        try:
            with os.scandir(self.settings.path) as entries:
                for entry in entries:
                    with suppress(FileNotFoundError):
                        if _is_data(entry.name) and entry.is_file(follow_symlinks=False):
                            found[entry.name] = entry.stat()
        except OSError as error:
            cause = message("folder.unreadable", "cannot list {name}: {part}")
            raise InputError(cause.format(name=self.settings.path, part=error.strerror)) from None
        return found

    def rejections(self) -> list[str]:
        """The reason of each file that is still set aside, oldest first."""
        found = []
        with suppress(OSError):
            for note in self.rejected_dir.glob(f"*{REASON_SUFFIX}"):
                if note.is_file() and Path(str(note).removesuffix(REASON_SUFFIX)).exists():
                    with note.open(encoding="utf-8", errors="replace") as file:
                        found.append((note.stat().st_mtime, file.readline(1000).strip()))
        return [reason for _, reason in sorted(found)]

    def probe(self, wait_s: float) -> dict[str, Probe]:
        place = f"folder {self.name}, {self.settings.path}"
        try:
            details = {"files": len(self.files()), "rejected": len(self.rejections())}
        except InputError as error:
            return dict.fromkeys(self.channels, Probe(place, error=str(error)))
        return dict.fromkeys(self.channels, Probe(place, details=details))

    def diagnose(self, service_runs: bool) -> Iterator[Check]:
        path = self.settings.path
        if not service_runs and not path.exists() and os.access(path.parent, os.W_OK):
            yield Check("ok", self.link, f"{path} will be made at the start")
            return
        yield Check("ok", self.link, f"files in {path}: {len(self.files())}")
        if not os.access(path, os.W_OK):
            yield Check("warning", self.link, f"{path} is read-only, so a bad file stays in it")
        for reason in self.rejections()[-10:]:
            yield Check("failed", self.link, f"set aside in {self.rejected_dir}: {reason}")


def _is_data(name: str) -> bool:
    name = name.casefold()
    is_passing = name.startswith((".", "~")) or name.endswith((*_TEMPORARY, REASON_SUFFIX))
    return not is_passing and name not in _SYSTEM_FILES
