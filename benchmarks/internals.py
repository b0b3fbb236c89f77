"""The internal names that the benchmarks need, from whichever release this process has."""

from importlib.util import find_spec

IS_BASELINE = find_spec("nightflow.pipeline") is not None

if IS_BASELINE:
    from nightflow.pipeline.catalog import Catalog
    from nightflow.pipeline.stored import open_database
    from nightflow.pipeline.worker import work_off
else:
    from nightflow.compute.catalog import Catalog
    from nightflow.compute.stored import open_database
    from nightflow.compute.worker import work_off

# What `nightflow init` writes beyond the defaults, as `top` of `write_config`.
NEW_INSTALLATION = "" if IS_BASELINE else "database.keep_readings_mb = 3000"

__all__ = ["IS_BASELINE", "NEW_INSTALLATION", "Catalog", "open_database", "work_off"]
