"""MQTT as a source: each broker is a link."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from nightflow_drivers import Check, Driver, DriverContext, Probe, Source
from nightflow_drivers.mqtt import presets
from nightflow_drivers.mqtt.settings import Broker, MqttSource


class Mqtt(Source[Broker, MqttSource]):
    """Receive the channel over MQTT."""

    key, channel_model = "mqtt", MqttSource
    table, link_model, link_key = "brokers", Broker, "broker"

    def reports_by_exception(self, channel: str) -> bool:
        return presets.reports_by_exception(self.channels[channel].settings)

    def build(self, context: DriverContext) -> Driver:
        from nightflow_drivers.mqtt.driver import MqttDriver

        return MqttDriver(
            self.name,
            self.settings,
            *self._topics_and_timezones(),
            context.clock,
            client_id=context.client_id,
            state_dir=context.state_dir(),
            on_change={
                name
                for name, channel in self.channels.items()
                if channel.on_change
                or (channel.on_change is None and self.reports_by_exception(name))
            },
        )

    def probe(self, wait_s: float) -> dict[str, Probe]:
        from nightflow_drivers.mqtt.probe import listen_once

        topics, timezones = self._topics_and_timezones()
        probes, notes = {}, dict[str, str]()
        for name, heard in listen_once(self.settings, topics, timezones, wait_s, notes).items():
            place = f"broker {self.name}, {topics[name].topic}"
            if isinstance(heard, str):
                probes[name] = Probe(place, error=heard)
            else:
                time = datetime.fromtimestamp(heard.time_s, timezones[name])
                details = {"time": time.isoformat("T", "seconds")}
                details |= {"note": notes[name]} if name in notes else {}
                probes[name] = Probe(place, heard.value, details=details)
        return probes

    def diagnose(self, service_runs: bool) -> Iterator[Check]:
        """A broker takes many clients, and outputs use it too, so it is always tried."""
        from nightflow_drivers.mqtt.probe import connection_error

        if error := connection_error(self.settings):
            yield Check("failed", self.link, error)
        else:
            yield Check("ok", self.link, f"{self.settings.address} accepts a connection")

    def _topics_and_timezones(self) -> tuple[dict[str, MqttSource], dict[str, ZoneInfo]]:
        channels = self.channels.items()
        return {n: c.settings for n, c in channels}, {n: c.timezone for n, c in channels}
