"""`nightflow run`."""

import signal

from nightflow.cli.options import ConfigFile


def command(config: ConfigFile) -> None:
    """Run the service. SIGHUP reloads the configuration; SIGTERM stops it cleanly."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload

    from nightflow.config import load_config

    settings = load_config(config)

    from nightflow.runtime.process import serve, set_up_logging
    from nightflow.runtime.service import Service

    set_up_logging()
    serve(Service(settings, path=config), lambda: load_config(config))
