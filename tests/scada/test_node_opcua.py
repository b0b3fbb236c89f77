"""The OPC UA server under node-opcua, which Node-RED and FUXA are built on."""

import ipaddress
import socket
from types import SimpleNamespace

import pytest
from cryptography import x509

from nightflow.config import load_config
from nightflow.outputs.opcua import certificates
from tests.scada.hmi import Peer, acknowledgements, leak_alarm, leaking
from tests.scada.rig import feed, station, wait_for, zone
from tests.support.basics import eventually, free_port
from tests.support.proxy import Link
from tests.support.service import write_config

SERVER, NORTH, SOUTH = "i=2253", "ns=2;s=zones/north", "ns=2;s=zones/south"
START, END, ALARM = "ns=0;i=2787", "ns=0;i=2788", "ns=0;i=2915"


def body(port, keys="", north=""):
    output = f'[outputs.opcua]\nlisten = "127.0.0.1:{port}"\nusername = "hmi"\npassword = "p"\n'
    return leaking("north", north) + zone("south") + output + keys


def events(hmi, on=SERVER):
    """Those of the leak, and the markers of a refresh."""
    said = hmi.said("event")
    return [e for e in said if e["on"] == on and e["ConditionName"] in (None, "leak_threshold")]


def flow_arrives(service, hmi, flow_m3h):
    service.clock.advance(1)
    service.push("north meter", [service.clock.now_s()], [flow_m3h])
    eventually(lambda: flow_m3h in hmi.said("value"))


def refreshed(hmi):
    """The last events, before one more refresh: the client makes its items anew one by one."""
    before = [event["EventType"] for event in events(hmi)[-3:]]
    assert hmi.ask("refresh") == "Good"
    return before


def browses_in_pages(hmi):
    whole = hmi.ask("browse", NORTH, 0)
    pages = [hmi.ask("browse", NORTH, 12)]
    while pages[-1]["point"]:
        pages.append(hmi.ask("next", pages[-1]["point"], False))
    assert [len(page["names"]) for page in pages[:2]] == [12, 12]
    assert [name for page in pages for name in page["names"]] == whole["names"]
    point = hmi.ask("browse", NORTH, 1)["point"]
    assert hmi.ask("next", point, True)["names"] == []
    assert hmi.ask("next", point, False)["status"] == "BadContinuationPointInvalid"


def reads_ranges(hmi):
    assert "EURange" in hmi.ask("browse", f"{NORTH}/leak_m3", 0)["names"]
    for tag, high in {"k_night": 1, "leak_percent": 100, "leak_m3": 1e4, "flow_m3h": 1e3}.items():
        assert hmi.ask("read", f"{NORTH}/{tag}/EURange") == {"low": 0, "high": high}


@pytest.mark.usefixtures("standard_nodes")
def test_a_subscribed_client_resumes_and_acknowledges(tmp_path, postgres_url):
    port = free_port()

    def reload(text):
        service.service.reload(load_config(write_config(tmp_path, text, postgres_url)))

    with (
        Link(port) as cable,
        Peer("opcua_client.js", f"opc.tcp://127.0.0.1:{cable.port}", tmp_path / "pki", "p") as hmi,
    ):
        with station(tmp_path, body(port), postgres_url) as service:
            hmi.ask("watch", f"{NORTH}/flow_m3h")
            for notifier in (SOUTH, NORTH, SERVER):
                hmi.ask("events", notifier)
            feed(service, "north meter")
            alarm, raised = leak_alarm(service, "north"), eventually(lambda: events(hmi))[-1]
            assert (raised["EventType"], raised["SourceName"]) == (ALARM, "north")
            assert (raised["Message"], raised["Severity"]) == (alarm["message"], 500)
            assert raised["Retain"] and raised["ActiveState.Id"] and not raised["AckedState.Id"]
            assert events(hmi, NORTH) and not events(hmi, SOUTH)
            press = ("acknowledge", raised["ConditionId"], raised["EventId"], "бригада выехала")
            assert hmi.ask(*press) == "BadUserAccessDenied"
            assert hmi.ask("alarms") == [["leak_threshold", False]]
            for url in ("opc.tcp://gateway:4840", "opc.tcp://gateway:4840/"):
                assert hmi.ask("endpoints", url) == [url]
            browses_in_pages(hmi)
            reads_ranges(hmi)
            assert "BadMessageNotAvailable" in hmi.ask("republish", 99999)

            reload(body(port))
            reload(body(port, north="modbus_base = 0"))
            flow_arrives(service, hmi, 21)
            assert not hmi.said("lost")
            cable.cut()
            eventually(lambda: hmi.said("lost"))
            cable.mend()
            flow_arrives(service, hmi, 21.5)
            reload(body(port, "acknowledge = true"))
            flow_arrives(service, hmi, 22)
            assert len(hmi.said("lost")) > 1

        with station(tmp_path, body(port, "acknowledge = true"), postgres_url) as service:
            wait_for(service, "opcua")
            service.clock.advance(10)
            flow_arrives(service, hmi, 23)
            eventually(lambda: refreshed(hmi) == [START, ALARM, END], pause_s=0.5)
            assert hmi.ask("acknowledge", raised["ConditionId"], "00", "") == "BadEventIdUnknown"
            assert acknowledgements(service) == []
            assert hmi.ask(*press) == "Good"
            assert hmi.ask(*press) == "BadConditionBranchAlreadyAcked"
            assert acknowledgements(service) == [(alarm["id"], "opcua:hmi")]
            eventually(lambda: events(hmi)[-1]["AckedState.Id"])
            assert events(hmi)[-1]["Comment"] == "бригада выехала"

            service.http.post(f"/api/v1/alarms/{alarm['id']}/shelve", json={"hours": 1})
            eventually(lambda: events(hmi)[-1]["SuppressedOrShelved"])
            assert not events(hmi)[-1]["Retain"]
            reload(body(port, "acknowledge = true").replace("leak_percent = 5, ", ""))
            eventually(lambda: not events(hmi)[-1]["ActiveState.Id"])


def test_the_certificate_names_each_address(tmp_path, monkeypatch):
    held = [
        SimpleNamespace(family=socket.AF_INET, address="192.0.2.7"),
        SimpleNamespace(family=socket.AF_INET6, address="fe80::1%eth0"),
    ]
    monkeypatch.setattr(certificates.psutil, "net_if_addrs", lambda: {"eth0": held})
    made = certificates.own(tmp_path, "urn:test", "0.0.0.0").certificate
    names = made.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    assert names.get_values_for_type(x509.IPAddress) == [ipaddress.ip_address("192.0.2.7")]
    assert socket.gethostname() in names.get_values_for_type(x509.DNSName)
    held[0].address = "192.0.2.8"  # clients trust the one that they were shown
    assert certificates.own(tmp_path, "urn:test", "0.0.0.0").certificate == made
