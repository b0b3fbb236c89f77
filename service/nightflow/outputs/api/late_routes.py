"""Routes that are imported when first asked for: a gateway that only feeds SCADA needs none."""

import asyncio
from collections.abc import Callable, Sequence

from starlette.routing import BaseRoute, Match
from starlette.types import ASGIApp, Receive, Scope, Send


class LateRoutes:
    """Adds those of `load` to `routes`, before the first request that matches none of them."""

    def __init__(
        self, app: ASGIApp, routes: list[BaseRoute], load: Callable[[], Sequence[BaseRoute]]
    ) -> None:
        self._app, self._routes, self._load = app, routes, load
        self._is_whole, self._loading = False, asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not self._is_whole and all(r.matches(scope)[0] != Match.FULL for r in self._routes):
            async with self._loading:
                if not self._is_whole:
                    self._routes += await asyncio.to_thread(self._load)
                    self._is_whole = True
        await self._app(scope, receive, send)
