"""`nightflow demo`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from nightflow_drivers import Clock, InputError


def command(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the page and the API.")
    ] = "127.0.0.1:8000",
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep the data here. [default: a temporary folder]"),
    ] = None,
) -> None:
    """Serve six real districts, and three simulated zones with leaks that are polled live."""
    from nightflow.config import load_config
    from nightflow.config.values import parse_address
    from nightflow.demo import setup
    from nightflow.runtime.process import serve, set_up_logging
    from nightflow.runtime.service import Service
    from nightflow.store.locks import claim_data_dir
    from nightflow.store.spool import FILE_NAME
    from nightflow_drivers.simulator import PlantServer

    try:
        address = parse_address(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    set_up_logging()
    clock = Clock()
    with ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(TemporaryDirectory(prefix="nightflow-demo-")))
        claim_data_dir(folder).close()  # before anything of a running service's is overwritten
        path = folder / "demo.toml"
        if (folder / FILE_NAME).exists() and not path.exists():
            raise InputError(f"--data-dir: {folder} holds a station's data; choose another folder")
        first = setup.first_day(folder, clock.now_s())
        plant = setup.make_plant(first)
        bus = stack.enter_context(PlantServer(plant, clock))
        path.write_text(setup.configuration(address, bus.url, first), encoding="utf-8")
        service = Service(
            load_config(path), clock, partial(setup.load_history, plant, first, clock)
        )

        def announce() -> None:
            print(f"\nThe demo is ready. Ctrl-C stops it.\n\n  Page  {service.url}/")
            print(f"  API   {service.url}/api/v1/zones\n  Docs  {service.url}/docs\n", flush=True)

        serve(service, lambda: load_config(path), announce)
