"""The drivers that a configuration asks for."""

from functools import partial

from nightflow.runtime.station import Part, Station
from nightflow.store.locks import make_data_dir
from nightflow_drivers import Driver


def parts(station: Station) -> dict[str, Part]:
    config, clock = station.config, station.clock
    channels = config.channels.items()
    state_dir = config.data_dir / "drivers"
    drivers: dict[str, Driver] = {}
    for name, bus in config.buses.items():
        if polled := {
            n: c.modbus.for_kind(c.kind) for n, c in channels if c.modbus and c.modbus.bus == name
        }:
            from nightflow_drivers.modbus.driver import ModbusDriver

            drivers[f"buses.{name}"] = ModbusDriver(name, bus, polled, clock)
    for name, broker in config.brokers.items():
        if topics := {n: c.mqtt for n, c in channels if c.mqtt and c.mqtt.broker == name}:
            from nightflow_drivers.mqtt.driver import MqttDriver

            make_data_dir(state_dir)
            timezones = {channel: config.channel_timezone(channel) for channel in topics}
            client = station.client_id(f"brokers.{name}")
            drivers[f"brokers.{name}"] = MqttDriver(
                name, broker, topics, timezones, clock, client_id=client, state_dir=state_dir
            )
    if pins := {n: c.gpio for n, c in channels if c.gpio}:
        from nightflow_drivers.gpio.driver import GpioDriver

        make_data_dir(state_dir)
        drivers["gpio"] = GpioDriver(pins, state_dir, clock)
    return {name: partial(driver.run, station.intake) for name, driver in drivers.items()}
