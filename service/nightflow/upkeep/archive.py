"""The backup file: a ZIP archive of tables in COPY's text format, with a manifest."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, ValidationError

from nightflow.config import Config
from nightflow.config.model import SOURCES
from nightflow.store.migrate import migrations
from nightflow_drivers import InputError

FORMAT = 1
MANIFEST = "nightflow-backup.json"
SPOOL = "spool.bin"  # batches, each after its length in four bytes
TOKENS = "tokens.json"
# Not the installation's id: a restored copy would take over the original's MQTT session.
_DATA_FILES = ("opcua/server.der", "opcua/server.key")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)


class Table(BaseModel):
    columns: list[str]
    rows: int


class _Versions(BaseModel):
    """What every format, past and future, has."""

    format: int
    schema_version: int
    release: str


class Manifest(_Versions):
    made_at: str
    tables: dict[str, Table]
    sequences: dict[str, tuple[int, bool]]
    spool_readings: int
    spool_notes: dict[str, str]
    files: list[str]
    left_out: list[str] = []  # what was damaged, as sentences

    def summary(self) -> str:
        counts = [f"{name}: {self.tables[name].rows:,}" for name in ("readings", "hours", "days")]
        return ", ".join([*counts, f"spooled readings: {self.spool_readings:,}"])


def small_files(config: Config) -> dict[str, Path]:
    """The files that a backup holds as they are, by their names in it."""
    paths = [config.drivers_dir / name for source in SOURCES for name in source.backed_up]
    paths += [config.data_dir / name for name in _DATA_FILES]
    return {TOKENS: config.tokens_path} | {str(p.relative_to(config.data_dir)): p for p in paths}


def table_entry(name: str) -> str:
    return f"tables/{name}.tsv"


@contextmanager
def open_checked(path: Path) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    """A backup that is whole, and that this release can restore."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    with file:
        if not file.seekable():
            raise InputError(f"{path}: is a pipe; save the backup as a file first")
        try:
            archive = zipfile.ZipFile(file)
            manifest = _manifest(archive, path)
            for name in (SPOOL, *manifest.files, *map(table_entry, manifest.tables)):
                with archive.open(name) as entry:
                    while entry.read(2**20):  # its checksum is compared at the end
                        pass
        except InputError:
            raise
        except (*_DAMAGE, ValidationError, OSError):
            raise InputError(f"{path}: is damaged, cut short, or not a nightflow backup") from None
        yield archive, manifest


def _manifest(archive: zipfile.ZipFile, path: Path) -> Manifest:
    with archive.open(MANIFEST) as entry:
        text = entry.read(2**24)
    versions = _Versions.model_validate_json(text)
    if versions.format > FORMAT or versions.schema_version > max(migrations()):
        raise InputError(f"{path}: was made by a newer nightflow, {versions.release!r}; upgrade")
    return Manifest.model_validate_json(text)
