import asyncio
import threading

import httpx
from starlette.responses import PlainTextResponse
from starlette.routing import Route, Router

from nightflow.outputs.api.late_routes import LateRoutes


def says(path, text, method="GET"):
    async def answer(request):
        return PlainTextResponse(text)

    return Route(path, answer, methods=[method])


async def ask_early_and_late():
    router, loads, may_finish = Router([says("/a", "early")]), [], threading.Event()

    def load():
        loads.append(1)
        may_finish.wait(60)
        return [says("/a", "late post", "POST"), says("/b", "late")]

    transport = httpx.ASGITransport(LateRoutes(router, router.routes, load))
    async with httpx.AsyncClient(transport=transport, base_url="http://test") as http:
        assert (await http.get("/a")).text == "early"
        assert not loads
        waiting = asyncio.gather(http.post("/a"), http.get("/b"), http.get("/c"))
        while not loads:
            await asyncio.sleep(0.001)
        assert (await http.get("/a")).text == "early"
        may_finish.set()
        assert [reply.text for reply in await waiting] == ["late post", "late", "Not Found"]
    assert loads == [1]


def test_other_routes_load_once_when_needed_and_hold_up_no_first_one():
    asyncio.run(ask_early_and_late())
