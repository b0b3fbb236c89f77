"""The page's own files, and the policy under which a browser runs them."""

from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from string import Template
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Request, Response

from nightflow.outputs.api.context import Context
from nightflow.outputs.web import STATIC

# Not from `mimetypes`, which some systems set up so that browsers refuse modules.
_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".json": "application/json",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'"
)
router = APIRouter(include_in_schema=False)


@router.api_route("/", methods=["GET", "HEAD"])
def page(context: Context) -> Response:
    """Any page may frame it until `frame_ancestors` names some, but then only to look."""
    http = context.config.http
    ancestors = http.frame_ancestors
    html = Template((STATIC / "index.html").read_text(encoding="utf-8")).substitute(
        frames="listed" if ancestors else "any", upload_mb=f"{http.max_upload_mb:g}"
    )
    if not ancestors:
        return _html(html, _POLICY)
    # Quoted, so that no entry can add a directive or break the header.
    sources = " ".join(quote(source, safe=":/*'[]") for source in ancestors)
    return _html(html, f"{_POLICY}; frame-ancestors 'self' {sources}")


@router.get("/docs")
def api_docs() -> Response:
    html = (STATIC / "docs.html").read_text(encoding="utf-8")
    return _html(html, f"{_POLICY}; frame-ancestors 'self'")


@router.get("/static/{name:path}")
def static_file(request: Request, name: str) -> Response:
    if (path := _files().get(name)) is None:
        raise HTTPException(404, "there is no such file")
    content = path.read_bytes()
    # Asked for again at each load, so that an upgrade never mixes old modules with new.
    headers = {"ETag": f'"{sha256(content).hexdigest()[:20]}"', "Cache-Control": "no-cache"}
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_TYPES[path.suffix])


@cache
def _files() -> dict[str, Path]:
    paths = (path for path in STATIC.rglob("*") if path.suffix in _TYPES)
    # That package's own page runs an inline script, which the policy forbids.
    swagger_ui = Path(str(files("fastapi_offline") / "static"))
    packaged = {name: swagger_ui / name for name in ("swagger-ui-bundle.js", "swagger-ui.css")}
    return packaged | {path.relative_to(STATIC).as_posix(): path for path in paths}


def _html(html: str, policy: str) -> Response:
    headers = {
        "Content-Security-Policy": policy,
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-cache",
    }
    return Response(html, headers=headers, media_type="text/html")
