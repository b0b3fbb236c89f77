"""`nightflow check`."""

from nightflow.cli.options import ConfigFile
from nightflow_drivers import InputError


def command(config: ConfigFile) -> None:
    """Check a configuration file, connecting to nothing."""
    from nightflow.config import load_config
    from nightflow.config.model import PLUGIN_FAULTS

    settings = load_config(config)

    from nightflow.runtime.service import check

    try:
        check(settings)
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    counts = {"channels": len(settings.channels), "zones": len(settings.zones)}
    print(f"{config}: OK ({', '.join(f'{what}: {count}' for what, count in counts.items())})")
    if unused := [name for name, zones in settings.channel_zones.items() if not zones]:
        more = f" and {len(unused) - 10} more" if len(unused) > 10 else ""
        print(f"note: stored, but in no zone: {', '.join(unused[:10])}{more}")
    for fault in PLUGIN_FAULTS:
        print(f"note: {fault}")
