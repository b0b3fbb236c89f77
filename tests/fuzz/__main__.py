"""python -m tests.fuzz [TARGET...] [libFuzzer's options]."""

import logging
import multiprocessing
import re
import sys
import tempfile
import zlib
from pathlib import Path

import atheris

from tests.support.basics import ROOT

# Only these guide the search: instrumenting the rest would take longer than a run.
PARSERS = re.compile(
    r"nightflow_drivers\.(files|sparkplug\.(host|payload)|mqtt\.(decoder|payloads|stamps)"
    r"|modbus\.(decode|replies))|nightflow\.(analysis\.(bills|repair_log)|fleet\.wire"
    r"|store\.(batch|spool)|upkeep\.archive|outputs\.api\.json_rows)"
)
MODULES = [
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__")
    for top in ("service", "drivers")
    for path in (ROOT / top).rglob("*.py")
]
with atheris.instrument_imports(
    include=["nightflow", "nightflow_drivers"],
    exclude=[name for name in MODULES if "." in name and not PARSERS.match(name)],
):
    from tests.fuzz.targets import TARGETS

LIMITS = ["-max_total_time=20", "-rss_limit_mb=512", "-timeout=60", "-report_slow_units=60"]
LIMITS += ["-len_control=0"]  # a short run would never get to inputs longer than its seeds


def fuzz(name, options):
    logging.disable()
    (found := Path(__file__).with_name("found")).mkdir(exist_ok=True)
    (corpus := Path(tempfile.gettempdir(), f"nightflow-fuzz-{name}")).mkdir(exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    arguments = [name, *LIMITS, f"-artifact_prefix={found}/{name}-", *options, str(corpus)]
    if Path("/dev/shm").is_dir():
        tempfile.tempdir = "/dev/shm"  # the spool syncs each write

    def parse(data):
        try:
            TARGETS[name].parse(data)
        except Exception:
            # In a forked process, libFuzzer does not get to save it.
            (found / f"{name}-{zlib.crc32(data):08x}").write_bytes(data)
            raise

    atheris.Setup(arguments, parse)
    atheris.Fuzz()


def main():
    options = [word for word in sys.argv[1:] if word.startswith("-")]
    names = [word for word in sys.argv[1:] if word not in options] or list(TARGETS)
    if not set(names) <= set(TARGETS):
        return f"the targets are {', '.join(TARGETS)}"
    failed = []
    for name in names:
        print(f"== {name}", flush=True)
        # libFuzzer ends its process.
        process = multiprocessing.get_context("fork").Process(target=fuzz, args=(name, options))
        process.start()
        process.join()
        failed += [name] if process.exitcode else []
    return f"failed: {', '.join(failed)}" if failed else 0


sys.exit(main())
