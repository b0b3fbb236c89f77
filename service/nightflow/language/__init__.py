"""The languages: one gettext catalogue each, in this folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

FOLDER = Path(__file__).parent
LANGUAGES = tuple(sorted(path.stem for path in FOLDER.glob("*.po")))

if TYPE_CHECKING:
    Language = str
else:
    Language = Literal[LANGUAGES]
