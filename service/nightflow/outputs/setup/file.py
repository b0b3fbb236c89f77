"""The running service's configuration file: drafts of it, and putting one in force."""

import hmac
import os
import secrets
import stat
import tempfile
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from nightflow.config import Config, parse_config
from nightflow.config.toml import parse_toml
from nightflow.outputs.setup.keys import Change, Data
from nightflow_drivers import InputError
from nightflow_drivers.files.text import editor_text
from nightflow_drivers.messages import message

_MAX_BYTES = 2**20  # tomlkit keeps an object for each token
_TOO_LARGE = message("setup.too_large", "{path} is over 1 MB, too large to edit on the page")
_UNREADABLE = message("setup.unreadable", "{path} cannot be read: {cause}")
_READ_ONLY = message(
    "setup.read_only",
    "The service may not write {path}. Let its user write that file and its folder, "
    "or edit the file by hand.",
)
_NOT_WRITTEN = message("setup.not_written", "{path} cannot be written: {cause}")
_STALE = message(
    "setup.stale", "the file has changed meanwhile, so nothing was saved; close this and try again"
)
_NO_WAY_BACK = message("setup.no_way_back", "the file's last change was not made on this page")


class Stale(InputError):
    """The file is not the one that a change was made for."""


class Draft(NamedTuple):
    old: bytes
    new: bytes
    config: Config
    difference: list[str]


@dataclass(frozen=True)
class Controls:
    """What the service lets the page do to it."""

    check: Callable[[Config], None]
    reload: Callable[[Config], None]
    paused: Callable[[str], AbstractContextManager[None]]  # stops a link's driver meanwhile


class ConfigFile:
    def __init__(self, path: Path, controls: Controls) -> None:
        self.path, self.controls = path.absolute(), controls
        self._lock, self._version_key = threading.Lock(), secrets.token_bytes(32)

    def read(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise InputError(
                _UNREADABLE.format(path=str(self.path), cause=error.strerror)
            ) from None
        if len(content) > _MAX_BYTES:
            raise InputError(_TOO_LARGE.format(path=str(self.path)))
        return content

    def parse(self, content: bytes) -> Data:
        return parse_toml(content, self.path.name)

    def version(self, content: bytes) -> str:
        """Keyed, since a plain digest would let a password in the file be guessed."""
        return hmac.new(self._version_key, content, "sha256").hexdigest()

    def why_read_only(self) -> str | None:
        real = self.path.resolve()
        may_write = os.access(real, os.W_OK) and os.access(real.parent, os.W_OK)
        return None if may_write else _READ_ONLY.format(path=str(real))

    def previous(self, content: bytes) -> bytes | None:
        """What the page replaced with `content`. Going back must not discard an edit by hand."""
        previous, mark = self._way_back()
        with suppress(OSError):
            if mark.read_bytes() == _mark(before := previous.read_bytes(), content):
                return before
        return None

    def draft(self, version: str, changes: Sequence[Change] | None) -> Draft:
        """The checked result of the changes or, with None, of undoing the last save."""
        from nightflow.outputs.setup.editing import difference, edited  # tomlkit is seldom needed

        old, name = self.read(), self.path.name
        if version != self.version(old):
            raise Stale(_STALE)
        before = self.parse(old)
        if changes is not None:
            text = edited(editor_text(old, name), before, changes)
            new = (text.replace("\n", "\r\n") if b"\r\n" in old else text).encode()
        elif (previous := self.previous(old)) is None:
            raise InputError(_NO_WAY_BACK)
        else:
            new = previous
        if len(new) > _MAX_BYTES:
            raise InputError(_TOO_LARGE.format(path=name))
        config = parse_config(editor_text(new, name), name, self.path.parent)
        self.controls.check(config)
        return Draft(old, new, config, difference(before, self.parse(new)))

    def save(self, draft: Draft) -> None:
        """Write the draft and put it in force, or raise `InputError` and leave all as it was."""
        with self._lock:
            if cause := self.why_read_only():
                raise InputError(cause)
            if self.read() != draft.old:
                raise Stale(_STALE)
            earlier = self.previous(draft.old)
            self._keep(draft.old, draft.new)
            try:
                self._write(self.path.resolve(), draft.new, replacing=draft.old)
                try:
                    self.controls.reload(draft.config)
                except InputError:
                    self._write(self.path.resolve(), draft.old, replacing=draft.new)
                    raise
            except InputError:
                if earlier is not None:
                    self._keep(earlier, draft.old)
                raise

    def _way_back(self) -> tuple[Path, Path]:
        real = self.path.resolve()
        return real.with_name(f"{real.name}.previous"), real.with_name(f".{real.name}.saved")

    def _keep(self, before: bytes, after: bytes) -> None:
        previous, mark = self._way_back()
        self._write(previous, before)
        self._write(mark, _mark(before, after))

    def _write(self, path: Path, content: bytes, replacing: bytes | None = None) -> None:
        """Whole or not at all, across a power cut, and as private as the configuration."""
        try:
            like = self.path.stat()
            handle, name = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
            try:
                with os.fdopen(handle, "wb") as file:
                    for owner in ((-1, like.st_gid), (like.st_uid, -1)):
                        with suppress(PermissionError):
                            os.fchown(handle, *owner)
                    os.fchmod(handle, stat.S_IMODE(like.st_mode))
                    file.write(content)
                    file.flush()
                    os.fsync(handle)
                if replacing is not None and self.read() != replacing:
                    raise Stale(_STALE)
                Path(name).replace(path)
            finally:
                Path(name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(_NOT_WRITTEN.format(path=str(path), cause=error.strerror)) from None
        with suppress(OSError):  # some file systems cannot sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def _mark(before: bytes, after: bytes) -> bytes:
    return f"{sha256(before).hexdigest()} {sha256(after).hexdigest()}\n".encode()
