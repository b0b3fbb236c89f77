"""The page and what only it needs."""

from fastapi import APIRouter

from nightflow.outputs.report import catalogue
from nightflow.outputs.web import pages, uploads, zones

router = APIRouter()
for _subject in (catalogue, pages, zones, uploads):
    router.include_router(_subject.router)
