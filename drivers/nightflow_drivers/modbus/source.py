"""Modbus as a source: each bus is a link."""

import threading
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from nightflow_drivers import Driver, DriverContext, Probe, Source
from nightflow_drivers.modbus.profile import profile_note
from nightflow_drivers.modbus.settings import Bus, ModbusSource


class Modbus(Source[Bus, ModbusSource]):
    """Poll the channel over Modbus."""

    key, channel_model = "modbus", ModbusSource
    table, link_model, link_key = "buses", Bus, "bus"
    table_description = "Modbus serial lines and TCP connections."
    centre_reads_links = True

    @classmethod
    def channel_defaults(cls, settings: ModbusSource, kind: str) -> Mapping[str, object]:
        return {"modulus": settings.modulus} if kind == "counter" and settings.modulus else {}

    def device_of(self, channel: str) -> str:
        return f"{self.link}.units.{self.channels[channel].settings.unit_id}"

    @property
    def poll_s(self) -> float:
        return self.settings.poll_s

    def build(self, context: DriverContext) -> Driver:
        from nightflow_drivers.modbus.driver import ModbusDriver

        return ModbusDriver(self.name, self.settings, self._points(), context.clock)

    def probe(self, wait_s: float) -> dict[str, Probe]:
        from nightflow_drivers.modbus.client import Client
        from nightflow_drivers.modbus.probe import answering_url, look
        from nightflow_drivers.modbus.status import status_fault, with_status_points

        points, probes = self._points(), {}
        with closing(Client(self.settings, threading.Event())) as client:
            looks = look(client, with_status_points(points))
        is_silent = points and all(each.is_silent for each in looks.values())
        url = answering_url(self.settings, next(iter(points.values()))) if is_silent else None
        states = {name: each.error or each.raw or 0.0 for name, each in looks.items()}
        for name, point in points.items():
            words, raw, error, _ = looks[name]
            error = error or status_fault(point, states)
            details: dict[str, object] = {"words": words}
            if point.profile:
                details["profile"] = profile_note(point.profile, self.folder)
            cause = f'{error}; the bus answers with url = "{url}"' if url else error
            place = f"bus {self.name}, unit {point.unit_id}, {point.table} {point.address}"
            probes[name] = Probe(f"{place}, {point.type} {point.order}", raw, cause, details)
        return probes

    def suggest(self, channel: str, shown: float, step: float) -> list[dict[str, Any]]:
        from nightflow_drivers.modbus.client import Client
        from nightflow_drivers.modbus.probe import suggest

        point, scale = self._points()[channel], self.channels[channel].scale
        with closing(Client(self.settings, threading.Event())) as client:
            return [each._asdict() for each in suggest(client, point, scale, shown, step)]

    def _points(self) -> dict[str, ModbusSource]:
        return {name: each.settings.for_kind(each.kind) for name, each in self.channels.items()}
