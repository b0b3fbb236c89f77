import asyncio
import threading
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from nightflow.config import load_config
from nightflow.outputs import scada, tags
from nightflow.outputs.opcua import certificates, standard
from nightflow.outputs.opcua.sessions import _Users
from nightflow.outputs.opcua.standard import load
from nightflow.outputs.tag_list import tag_list
from nightflow_drivers import InputError
from tests.scada.rig import LEAK_M3, MIDNIGHT_S, feed, go_silent, station, wait_for, zone
from tests.support.basics import free_port
from tests.support.service import write_config

USER = 'username = "hmi"\npassword = "пароль-1"\n'
ODD = "Юг/2; a=#1"


def output(port, keys=""):
    return f'[outputs.opcua]\nlisten = "127.0.0.1:{port}"\n{keys}\n'


@contextmanager
def serving(tmp_path, postgres_url, keys=""):
    port = free_port()
    with station(tmp_path, zone("north") + zone(ODD) + output(port, keys), postgres_url) as service:
        feed(service, "north meter")
        wait_for(service, "opcua")
        yield service, f"opc.tcp://127.0.0.1:{port}"


def node(client, tag, level="north"):
    return client.get_node(f"ns=2;s=zones/{level}/{tag}")


def march(day):
    return datetime(2025, 3, day, tzinfo=UTC)


async def browse(service, client):
    assert await client.get_namespace_index("urn:nightflow") == 2
    zones = await client.nodes.objects.get_child("2:zones")
    assert [d.BrowseName.Name for d in await zones.get_children_descriptions()] == ["north", ODD]
    north = await zones.get_child("2:north")
    assert len(await north.get_variables()) == len(tags.ZONE_TAGS)
    assert await node(client, "leak_m3").get_parent() == north
    assert await zones.get_parent() == client.nodes.objects
    for line in tag_list(service.config):
        found = client.get_node(line.address)
        assert (await found.read_data_type_as_variant_type()).name == line.type
        value = await found.read_data_value(raise_on_bad_status=False)
        assert value.StatusCode.is_bad() or value.Value.VariantType.name == line.type
    unit = await (await node(client, "flow_m3h").get_child("0:EngineeringUnits")).read_value()
    assert (unit.UnitId, unit.DisplayName.Text) == (0x4D5148, "m³/h")
    for path in ("zones/south", "zones/north/x", "zones/north/date/EngineeringUnits", "service/"):
        with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
            await client.get_node(f"ns=2;s={path}").read_browse_name()


async def read_and_write(client):
    leak = await node(client, "leak_m3").read_data_value()
    assert leak.Value.Value == pytest.approx(LEAK_M3, abs=0.01)
    assert leak.SourceTimestamp.timestamp() == MIDNIGHT_S
    unknown = await node(client, "head_m").read_data_value(raise_on_bad_status=False)
    assert (unknown.Value.Value, unknown.StatusCode.name) == (None, "BadNoData")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await node(client, "leak_m3").write_value(0.0)
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await client.nodes.objects.add_folder(2, "mine")


async def history(client):
    leak = node(client, "leak_m3")

    async def days(*span, count=0, bounds=False):
        values = await leak.read_raw_history(*span, numvalues=count, return_bounds=bounds)
        assert [v.Value.Value for v in values] == pytest.approx([LEAK_M3] * len(values), abs=0.01)
        return [value.SourceTimestamp.day for value in values]

    assert await days() == [8, 9, 10]
    assert await days(march(8), march(10)) == [8, 9]
    assert await days(march(10), march(8)) == [10, 9]
    assert await days(march(9), march(9)) == [9]
    assert await days(None, march(20), count=2) == [10, 9]
    assert await days(march(1), None, count=2) == [8, 9]
    assert await days(march(8).replace(hour=1), march(8).replace(hour=2), bounds=True) == [8, 9]
    assert await days(march(20), march(30)) == []
    paged = ua.ReadRawModifiedDetails(False, march(1), march(20), 2, False)
    first = await leak.history_read(paged)
    rest = await leak.history_read(paged, first.ContinuationPoint)
    assert [len(page.HistoryData.DataValues) for page in (first, rest)] == [2, 1]
    assert rest.ContinuationPoint is None
    with pytest.raises(ua.uaerrors.BadHistoryOperationUnsupported):
        await node(client, "flow_m3h").read_raw_history()


async def subscribe(service, client):
    changes = asyncio.Queue()

    class Handler:
        def datachange_notification(self, _, value, data):
            changes.put_nowait((value, data.monitored_item.Value.StatusCode.name))

    subscription = await client.create_subscription(50, Handler())
    await subscription.deadband_monitor(node(client, "flow_m3h"), 1.0)
    assert await asyncio.wait_for(changes.get(), 60) == (20, "Good")
    await asyncio.to_thread(service.push, "north meter", [service.clock.now_s()], [25])
    assert await asyncio.wait_for(changes.get(), 60) == (25, "Good")
    await asyncio.to_thread(go_silent, service)
    assert await asyncio.wait_for(changes.get(), 60) == (25, "UncertainLastUsableValue")


@pytest.mark.usefixtures("standard_nodes")
def test_a_client_on_loopback(tmp_path, postgres_url):
    async def use(service, url):
        async with Client(url, timeout=60, watchdog_intervall=60) as client:
            await browse(service, client)
            await read_and_write(client)
            await history(client)
            await subscribe(service, client)

    with serving(tmp_path, postgres_url) as (service, url):
        asyncio.run(use(service, url))


@pytest.mark.usefixtures("standard_nodes")
def test_a_user_needs_encryption_a_password_and_a_trusted_certificate(tmp_path, postgres_url):
    for name in ("known", "strange"):
        certificates.own(tmp_path / name, f"urn:test:{name}", "127.0.0.1")

    async def leak(url, holder="known", user="hmi", password="пароль-1"):
        client = Client(url, timeout=60, watchdog_intervall=60)
        client.application_uri = f"urn:test:{holder}"
        if user:
            client.set_user(user)
            client.set_password(password)
        key = (tmp_path / holder / "server.key").read_bytes()
        (tmp_path / "key.pem").write_bytes(key)
        files = tmp_path / holder / "server.der", tmp_path / "key.pem"
        await client.set_security(SecurityPolicyBasic256Sha256, *files)
        async with client:
            assert len(client.uaclient.protocol.authentication_token.Identifier) == 32
            return await node(client, "leak_m3").read_value()

    async def use(service, url):
        endpoints = await Client(
            url, timeout=60, watchdog_intervall=60
        ).connect_and_get_server_endpoints()
        assert {e.SecurityMode.name for e in endpoints} == {"SignAndEncrypt"}
        folder = service.config.data_dir / "opcua"
        assert endpoints[0].ServerCertificate == (folder / "server.der").read_bytes()
        assert endpoints[0].Server.ApplicationUri == certificates.own(folder, "urn:x", "").uri
        assert (folder / "server.key").stat().st_mode & 0o077 == 0
        assert await leak(url) == pytest.approx(LEAK_M3, abs=0.01)
        for wrong in ({"password": "x"}, {"user": "admin"}, {"user": None}, {"holder": "strange"}):
            with pytest.raises(ua.UaError):
                await leak(url, **wrong)

    with serving(tmp_path, postgres_url, USER + 'client_certs = ["known/server.der"]') as served:
        asyncio.run(use(*served))


def test_an_unsecured_channel_gets_no_session(tmp_path):
    users = _Users(load_config(write_config(tmp_path, output(4840, USER))).outputs.opcua)
    assert users.get_user(None, "hmi", "пароль-1", b"a certificate")
    assert users.get_user(None, "hmi", "пароль-1", b"") is None


def test_certificates_are_checked_before_the_start(tmp_path):
    def check(cert, key):
        keys = f'{USER}cert_file = "{cert}"\nkey_file = "{key}"'
        scada.check(load_config(write_config(tmp_path, output(4840, keys))))

    for name in "ab":
        certificates.own(tmp_path / name, "urn:test", "::1")
    text = (tmp_path / "a/server.key").read_text()
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "saved.pem").write_text(text, encoding, newline="\r\n")
        check("a/server.der", "saved.pem")
    for cert, key, cause in [
        ("a/server.der", "b/server.key", "key_file: .* is not the key of"),
        ("a/server.key", "a/server.key", "cert_file: .* is not a certificate"),
        ("a/server.der", "a/server.der", "key_file: .* is not an unencrypted RSA key"),
        ("none.der", "a/server.key", "cert_file: cannot read"),
    ]:
        with pytest.raises(InputError, match=cause):
            check(cert, key)


def test_a_damaged_cache_is_built_again_unless_the_service_stops(tmp_path, standard_nodes):
    standard.load()
    cache = next((tmp_path.parent / "opcua").glob("*.cache"))
    (tmp_path / cache.name).write_bytes(cache.read_bytes()[:-100])
    (stop := threading.Event()).set()
    assert load(cache.parent, stop)
    assert load(tmp_path, stop) is None
