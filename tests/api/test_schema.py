"""Generated requests, valid and not, find no server error and no reply outside the schema."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.basics import ROOT

SETTINGS = """
[parameters]
"path.name" = "{name}"
"""

# In parts, so that workers share them. The last takes every path that no other does.
PARTS = ["/channels/", "/zones/.*/report", "/v1/report", "/zones/", "/leaks", "/alarms", "/files/"]


@pytest.mark.parametrize("part", range(len(PARTS) + 1))
def test_schemathesis_finds_no_server_error(service, tmp_path, part):
    name = "outlet" if part == 0 else "north"
    paths = "^" + "".join(f"(?!.*({earlier}))" for earlier in PARTS[:part])
    paths += f".*({PARTS[part]})" if part < len(PARTS) else ""
    (tmp_path / "schemathesis.toml").write_text(SETTINGS.format(name=name))
    # Made at the first request, for which Schemathesis would wait only 10 s.
    service.http.get("/openapi.json").raise_for_status()
    call = [
        str(Path(sys.executable).with_name("schemathesis")),
        "run",
        f"{service.url}/openapi.json",
    ]
    call += ["--checks", "not_a_server_error,response_schema_conformance", "--seed", "1"]
    call += ["--phases", "coverage,fuzzing", "--max-examples", "12", "--request-timeout", "60"]
    call += ["--include-path-regex", paths, "--exclude-path", "/api/v1/stream"]
    call += ["--suppress-health-check", "all", "--generation-database", "none", "--no-color"]
    # Hypothesis takes seconds to make its tables of characters, and keeps them there.
    env = os.environ | {"HYPOTHESIS_STORAGE_DIRECTORY": str(ROOT / ".hypothesis")}
    done = subprocess.run(call, cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr[-2000:]
