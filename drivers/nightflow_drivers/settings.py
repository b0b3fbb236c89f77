"""Building blocks of configuration models."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, SecretStr
from pydantic import ValidationInfo as Info

__all__ = ["LocalPath", "Secret", "Settings"]


class Settings(BaseModel):
    """A table of the configuration file. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def _beside_file(path: Path, info: Info) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


def _look_up(value: object, info: Info) -> object:
    match value:
        case {"env": str(name), **rest} if not rest:
            if name not in os.environ:
                raise ValueError(f"the environment variable {name} is not set")
            return os.environ[name]
        case {"file": str(name), **rest} if not rest:
            path = _beside_file(Path(name), info)
            try:
                return path.read_text(encoding="utf-8-sig").strip()
            except OSError as error:
                raise ValueError(f"cannot read {path}: {error.strerror}") from None
            except UnicodeDecodeError:
                raise ValueError(f"{path} is not UTF-8 text") from None
        case dict():
            raise ValueError('write the text itself, { env = "NAME" } or { file = "PATH" }')
    return value


LocalPath = Annotated[Path, AfterValidator(_beside_file)]
"""A path; a relative one starts at the configuration file."""

Secret = Annotated[SecretStr, BeforeValidator(_look_up)]
"""Text that is never shown: given as it is, as `{ env = "NAME" }` or as `{ file = "PATH" }`."""
