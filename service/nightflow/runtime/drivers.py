"""The drivers that a configuration asks for."""

from functools import partial
from typing import Any

from nightflow.config import Config
from nightflow.parts import Part
from nightflow.store.locks import client_id, make_data_dir
from nightflow_drivers import Clock, Driver, Sink


def parts(station: Any) -> dict[str, Part]:
    return build(station.config, station.clock, station.intake)


def build(config: Config, clock: Clock, sink: Sink) -> dict[str, Part]:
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
            client = client_id(config.data_dir, f"brokers.{name}")
            drivers[f"brokers.{name}"] = MqttDriver(
                name, broker, topics, timezones, clock, client_id=client, state_dir=state_dir
            )
    if pins := {n: c.gpio for n, c in channels if c.gpio}:
        from nightflow_drivers.gpio.driver import GpioDriver

        make_data_dir(state_dir)
        drivers["gpio"] = GpioDriver(pins, state_dir, clock)
    return {name: partial(driver.run, sink) for name, driver in drivers.items()}
