"""The page's catalogue, as JSON."""

from fastapi import APIRouter, Response
from pydantic_core import to_json

from nightflow.language import LANGUAGES

router = APIRouter(include_in_schema=False)


@router.get("/catalogue")
def page_catalogue(lang: str = "en") -> Response:
    """In the language nearest to `lang`, a browser's tag such as `ru-RU`."""
    from babel import Locale, negotiate_locale

    from nightflow.language.translator import catalogue

    wanted = negotiate_locale([lang.replace("-", "_")], LANGUAGES, aliases={}) or "en"
    language = next(name for name in LANGUAGES if name.lower() == wanted.lower())
    texts, codes, _ = catalogue(language)
    # en.po lists only the messages that the page rewords; every other catalogue lists them all.
    english = {code: text for name in LANGUAGES for code, text in catalogue(name).english.items()}
    content = {
        "language": language,
        "languages": {n: (Locale.parse(n).get_language_name() or n)[:3].title() for n in LANGUAGES},
        "texts": texts,
        "codes": {k: v for k, v in (english | codes).items() if not k.startswith("accounts.")},
    }
    headers = {"Cache-Control": "no-cache"}
    return Response(to_json(content), headers=headers, media_type="application/json")
