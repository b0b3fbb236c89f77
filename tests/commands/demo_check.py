"""What the demo must serve, wherever it was installed from."""

import subprocess

from tests.support.basics import eventually, free_port
from tests.support.databases import embedded_process
from tests.support.service import Client


def check_demo(command, folder):
    port = free_port()
    client = Client(f"http://127.0.0.1:{port}")
    call = [*command, "demo", "--listen", f"127.0.0.1:{port}", "--data-dir", str(folder / "demo")]
    with client.http, subprocess.Popen(call, cwd=folder, stdout=subprocess.DEVNULL) as process:
        try:
            eventually(lambda: process.poll() is not None or client.answers(), 200)
            _check(client)
        finally:
            process.terminate()
        assert process.wait(60) == 0
    assert embedded_process(folder / "demo") is None


def _check(client):
    zones = {zone["zone"]: zone for zone in client.get("zones")["zones"]}
    districts = [name for name, zone in zones.items() if zone["archive"]]
    assert len(districts) == 6
    for name in districts:
        days = client.get(f"zones/{name}/days")["days"]
        assert (days[-1]["date"], "CC BY 4.0" in zones[name]["label"]) == ("2023-03-31", True)
        assert sum(day["k_night"] is not None for day in days) > 600
    station = zones["simulated-station"]
    assert "Simulated" in station["label"] and "Simulated" in zones["simulated-building"]["label"]
    assert station["best_low_m3"] < 24 * 24 < station["best_high_m3"]
    assert station["last_event"]["kind"] == "leak_rise"
    suburb = zones["simulated-suburb"]
    assert suburb["calibrated"] and "simulated bills" in suburb["label"]
    assert suburb["best_low_m3"] < 4 * 24 < suburb["best_high_m3"]
    assert client.get("leaks", zone="simulated-station", state="open")["leaks"]
    (repaired,) = client.get("leaks", zone="simulated-suburb", state="verified")["leaks"]
    assert abs(repaired["saved_m3h"] - 5) < 0.75
    eventually(
        lambda: client.get("zones/simulated-station")["last_reading"] != station["last_reading"]
    )
    eventually(lambda: "leak_threshold" in {a["kind"] for a in client.get("alarms")["alarms"]})
    assert "<html" in client.http.get("/").text
