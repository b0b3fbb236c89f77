"""A zone's snapshot for 50 clients among 1,000 zones, beside an empty FastAPI route. Needs wrk."""

import re
import subprocess
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks import seed
from benchmarks.loads import modbus_server, modbus_source
from benchmarks.rig import SPAWN, database_url, judged, scratch, sized, zones_text
from nightflow.compute.catalog import Catalog
from nightflow.compute.stored import open_database
from nightflow.config import load_config
from nightflow.series.calendar import DAY_S, HOUR_S
from tests.support.basics import eventually, free_port
from tests.support.service import Client, Process

ZONES, CLIENTS, POLL_S, LASTS_S = sized(1000, 40), 50, 5, sized(20, 8)
_SCRIPT = 'request = function() return wrk.format("GET", "{}" .. math.random(0, {})) end'


def _serve_empty(port: int) -> None:
    import uvicorn
    from fastapi import FastAPI

    app = FastAPI()

    @app.get("/empty")
    async def empty():  # no annotation, so that nothing is validated
        return {}

    uvicorn.run(app, port=port, http="h11", loop="asyncio", log_level="error", access_log=False)


def _requests_per_s(folder: Path, url: str, path: str) -> float:
    (script := folder / "paths.lua").write_text(_SCRIPT.format(path, ZONES - 1))
    call = ["wrk", "-t1", f"-c{CLIENTS}", f"-d{LASTS_S}s", "-s", str(script), url]
    output = subprocess.run(call, capture_output=True, text=True, check=True).stdout
    assert "Non-2xx" not in output and "Socket errors" not in output, output
    return float(re.findall(r"Requests/sec: +([\d.]+)", output)[0])


def measure() -> Iterator[str]:
    with scratch() as folder, database_url() as url, modbus_server() as bus_port:
        empty = Client(f"http://127.0.0.1:{(port := free_port())}")
        process = SPAWN.Process(target=_serve_empty, args=(port,), daemon=True)
        process.start()
        eventually(lambda: empty.answers("/empty"))
        bare = _requests_per_s(folder, empty.url, "/empty?")
        process.terminate()
        yield f"empty FastAPI route: {bare:,.0f} requests a second"

        body = f'[buses.b]\nurl = "tcp://127.0.0.1:{bus_port}"\npoll_s = {POLL_S}\n'
        with Process(folder, body + zones_text(ZONES, modbus_source), url) as service:
            config, end_s = load_config(service.config), time.time() // HOUR_S * HOUR_S
            with open_database(config) as database:
                catalog = Catalog.of(config, database)
                seed.hours(database, range(1, ZONES + 1), end_s - 32 * DAY_S, end_s)
                seed.freeze(database, catalog, end_s)
            service.start()
            assert service.get("zones/z7")["best_leak_m3"] is not None
            began = datetime.now().astimezone().isoformat()
            rate = _requests_per_s(folder, service.url, "/api/v1/zones/z")
            figure = f"snapshot: {rate:,.0f} requests a second, {rate / bare:.2f} of it"
            yield judged(figure, "at least 0.5", rate >= 0.5 * bare)
            time.sleep(POLL_S)
            gaps_s = []
            for number in (0, ZONES // 2, ZONES - 1):
                rows = service.get(f"channels/c{number}/readings", from_=began)["readings"]
                gaps_s += [*np.diff([datetime.fromisoformat(r["time"]).timestamp() for r in rows])]
            figure = (
                f"  polls due every {POLL_S} s came {min(gaps_s):.2f} to {max(gaps_s):.2f} s apart"
            )
            yield judged(figure, "none missed", max(gaps_s) < 1.5 * POLL_S)
