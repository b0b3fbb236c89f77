"""Access tokens, hashed, in a file: they must work while the database is down."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from nightflow.store.locks import FileLock, make_data_dir
from nightflow_drivers import InputError

_MOST_ENDED = 5000
Role = Literal["viewer", "operator", "ingest", "admin"]


class Token(BaseModel, frozen=True):
    name: str
    role: Role
    sha256: str = Field(pattern="^[0-9a-f]{64}$")
    # Signs this token's browser sessions.
    session_key: str
    issued_at: str
    # The sessions that were signed out, as (expiry, id). All that expire by `ended_until_s` were.
    ended: tuple[tuple[int, str], ...] = ()
    ended_until_s: int = 0


class _File(BaseModel):
    format: Literal[1] = 1
    tokens: list[Token]


def digest(secret: str) -> str:
    """A token is 256 random bits, so a quick hash is as safe as a slow one."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def load(path: Path) -> list[Token]:
    try:
        return _File.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf")).tokens
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except ValidationError:
        raise InputError(f"{path}: is damaged; restore it, or remove it and issue anew") from None


def issue(path: Path, name: str, role: Role, issued_at: str) -> str:
    """Add a token and give its secret, which is kept nowhere."""
    if not name.strip() or len(name) > 100 or not name.isprintable():
        raise InputError("a token's name has 1 to 100 printable characters")
    secret = "nf_" + secrets.token_urlsafe(32)
    with _editing(path) as tokens:
        if any(token.name == name for token in tokens):
            raise InputError(f'a token named "{name}" exists; revoke it or choose another name')
        key = secrets.token_hex(16)
        tokens.append(
            Token(name=name, role=role, sha256=digest(secret), session_key=key, issued_at=issued_at)
        )
    return secret


def revoke(path: Path, name: str) -> None:
    with _editing(path) as tokens:
        if not any(token.name == name for token in tokens):
            raise InputError(f'no token is named "{name}"')
        tokens[:] = [token for token in tokens if token.name != name]


def end_session(path: Path, name: str, session: tuple[int, str]) -> None:
    """Remember that a session of this token is signed out. Past a limit, the oldest end too."""
    with _editing(path) as tokens:
        for index, token in enumerate(tokens):
            if token.name == name:
                ended = sorted({*token.ended, session})
                until_s = max([token.ended_until_s, *(it[0] for it in ended[:-_MOST_ENDED])])
                changes = {"ended": tuple(ended[-_MOST_ENDED:]), "ended_until_s": until_s}
                tokens[index] = token.model_copy(update=changes)


@contextmanager
def _editing(path: Path) -> Iterator[list[Token]]:
    make_data_dir(path.parent)
    try:
        with closing(FileLock(path.with_suffix(".lock"))) as lock:
            lock.wait()
            tokens = load(path)
            yield tokens
            fresh = path.with_suffix(".new")
            with open(fresh, "w", encoding="utf-8", opener=_private) as file:
                file.write(_File(tokens=tokens).model_dump_json(indent=2))
                file.flush()
                if os.geteuid() == 0:  # under sudo, the service's user must still read it
                    folder = path.parent.stat()
                    os.fchown(file.fileno(), folder.st_uid, folder.st_gid)
                os.fsync(file.fileno())
            fresh.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _private(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NOFOLLOW, 0o600)
