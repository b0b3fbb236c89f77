"""The gateway's own pins as a source: one driver, which reports on each chip as a link."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from nightflow_drivers import Check, Driver, DriverContext, Probe, Source
from nightflow_drivers.gpio.settings import GpioSource


class Gpio(Source[None, GpioSource]):
    """Count pulses on one of the gateway's own pins."""

    key, channel_model = "gpio", GpioSource
    backed_up = ("gpio-counts.json",)

    @classmethod
    def channel_defaults(cls, settings: GpioSource, kind: str) -> Mapping[str, object]:
        if kind != "counter":
            raise ValueError('a gpio channel counts pulses: set kind = "counter"')
        return {}

    def link_of(self, channel: str) -> str:
        return self.channels[channel].settings.link

    def build(self, context: DriverContext) -> Driver:
        from nightflow_drivers.gpio.driver import GpioDriver

        pins = {name: channel.settings for name, channel in self.channels.items()}
        return GpioDriver(pins, context.state_dir(), context.clock)

    def probe(self, wait_s: float) -> dict[str, Probe]:
        return {name: _probe(channel.settings) for name, channel in self.channels.items()}

    def diagnose(self, service_runs: bool) -> Iterator[Check]:
        for name, probe in ({} if service_runs else self.probe(0)).items():
            message = probe.error or "its pin can be watched"
            yield Check("failed" if probe.error else "ok", f"channels.{name}", message)


def _probe(settings: GpioSource) -> Probe:
    from nightflow_drivers.gpio.pin import GpiodPin, PinError

    place = f"{settings.device}, line {settings.line}"
    try:
        with closing(GpiodPin(settings)) as pin:
            return Probe(place, details={"contact": "closed" if pin.sample().active else "open"})
    except PinError as error:
        return Probe(place, error=str(error))
