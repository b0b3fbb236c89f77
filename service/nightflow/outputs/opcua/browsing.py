"""Browsing in pages of the size that a client asks for (OPC 10000-4, Browse and BrowseNext)."""

# asyncua annotates its constructors with wire types, such as Int32, yet takes plain values.
# mypy: disable-error-code="arg-type, attr-defined, name-defined, assignment"

import secrets
from typing import NamedTuple

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import ViewService

MAX_POINTS = 100
"""Continuation points of one session. A later request frees the oldest."""

_MAX_NODES = 10_000  # as the server's OperationLimits say


class _Rest(NamedTuple):
    references: list[ua.ReferenceDescription]
    page_size: int


class Pages:
    """One session's."""

    def __init__(self, view: ViewService) -> None:
        self._view = view
        self._rests: dict[bytes, _Rest] = {}

    def first(self, asked: ua.BrowseParameters) -> list[ua.BrowseResult]:
        _check_count(len(asked.NodesToBrowse or ()))
        results, size, points = self._view.browse(asked), asked.RequestedMaxReferencesPerNode, 0
        for index, result in enumerate(results):
            if 0 < size < len(result.References):
                points += 1
                results[index] = (
                    self._page(_Rest(result.References, size))
                    if points <= MAX_POINTS
                    else ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadNoContinuationPoints))
                )
        return results

    def next(self, asked: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        _check_count(len(asked.ContinuationPoints or ()))
        results = []
        for point in asked.ContinuationPoints:
            if (rest := self._rests.pop(point, None)) is None:
                result = ua.BrowseResult(ua.StatusCode(ua.StatusCodes.BadContinuationPointInvalid))
            else:
                result = ua.BrowseResult() if asked.ReleaseContinuationPoints else self._page(rest)
            results.append(result)
        return results

    def _page(self, rest: _Rest) -> ua.BrowseResult:
        result = ua.BrowseResult(References=rest.references[: rest.page_size])
        if later := rest.references[rest.page_size :]:
            if len(self._rests) >= MAX_POINTS:
                del self._rests[next(iter(self._rests))]
            point = secrets.token_bytes(8)
            self._rests[point], result.ContinuationPoint = rest._replace(references=later), point
        return result


def _check_count(count: int) -> None:
    if not 0 < count <= _MAX_NODES:
        codes = ua.StatusCodes
        raise ServiceError(codes.BadTooManyOperations if count else codes.BadNothingToDo)
