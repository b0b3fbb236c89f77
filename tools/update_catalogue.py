"""Brings every catalogue up to date with the source: `python tools/update_catalogue.py [NEW]`.

NEW, such as `de`, starts a language. It prints what is still to be translated.
"""

import ast
import json
import re
import sys
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

from babel.messages import Catalog
from babel.messages.pofile import read_po, write_po

from nightflow.language import FOLDER, LANGUAGES
from nightflow.language.release_1_0_0 import wordings

ROOT = Path(__file__).resolve().parents[1]
_STRING = r'("(?:[^"\\\n]|\\.)*")'
# Babel's JavaScript extractor misses calls within template literals.
_CALL = re.compile(rf"\b(?:t\(\s*{_STRING}|tn\(\s*{_STRING},\s*{_STRING})")
_LITERALS = {"message": 3, "t": 1, "tn": 2}

Entry = tuple[str | None, str | tuple[str, ...]]  # the code, if it has one, and the English


def read(language: str) -> Catalog:
    path = FOLDER / f"{language}.po"
    return read_po(BytesIO(path.read_bytes() if path.exists() else b""), locale=language)


def _entry(code: str | None, forms: list[str]) -> Entry:
    return code, forms[0] if len(forms) == 1 else tuple(forms)


def _in_python(source: str) -> Iterator[Entry]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "id", None) or getattr(node.func, "attr", "")
            given = [getattr(arg, "value", None) for arg in node.args[: _LITERALS.get(name, 0)]]
            if given and all(isinstance(text, str) for text in given):
                yield _entry(given.pop(0) if name == "message" else None, given)


def in_source() -> Iterator[Entry]:
    for path in sorted([*ROOT.glob("service/**/*.*"), *ROOT.glob("drivers/**/*.*")]):
        if path.suffix == ".py":
            yield from _in_python(path.read_text(encoding="utf-8"))
        elif path.suffix in (".js", ".html", ".svg"):
            for found in _CALL.findall(path.read_text(encoding="utf-8")):
                yield _entry(None, [json.loads(text) for text in found if text])


def declared() -> set[Entry]:
    """What the source says, what release 1.0.0 stored, and the accounts' labels in en.po."""
    entries = set(in_source())
    entries |= {(e.context, e.id) for e in read("en") if (e.context or "").startswith("accounts.")}
    codes = [code for code, _ in entries if code]
    if twice := sorted({code for code in codes if codes.count(code) > 1}):
        raise SystemExit(f"one code has two wordings: {', '.join(twice)}")
    old = ((code, [text] if isinstance(text, str) else text) for code, text in wordings().items())
    return entries | {_entry(code, forms) for code, forms in old if code not in codes}


def updated(language: str, entries: set[Entry]) -> bytes:
    """Sorted, with no dates or line numbers, so that changes by many hands merge."""
    old, new = read(language), Catalog(locale=language)
    by_code = {entry.context: entry for entry in old if entry.context}
    for code, english in sorted(entries, key=lambda entry: (entry[0] or "", str(entry[1]))):
        before = by_code.get(code) if code else old.get(english)
        if before and before.pluralizable == isinstance(english, str):
            before = None
        if before or language != "en":  # en.po holds only what it adds to the source
            entry = new.add(english, before and before.string, context=code)
            entry.flags = {"fuzzy"} if before and (before.fuzzy or before.id != english) else set()
            entry.user_comments = before.user_comments if before else []
    body = BytesIO()
    write_po(body, new, width=0, no_location=True, omit_header=True)
    header = (
        f"Language: {language}",
        "Content-Type: text/plain; charset=utf-8",
        f"Plural-Forms: {old.plural_forms}",
    )
    lines = ['msgid ""', 'msgstr ""', *(f'"{line}\\n"' for line in header), "", ""]
    return "\n".join(lines).encode() + body.getvalue().rstrip() + b"\n"


def untranslated(language: str) -> list[str]:
    entries = list(read(language))[1:]
    return [str(e.id) for e in entries if e.fuzzy or not (e.string and all(e.string))]


if __name__ == "__main__":
    found = declared()
    for name in {*LANGUAGES, *sys.argv[1:]}:
        (FOLDER / f"{name}.po").write_bytes(updated(name, found))
        for text in untranslated(name) if name != "en" else ():
            print(f"{name}.po: to translate: {text}")
