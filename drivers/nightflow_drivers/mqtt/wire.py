"""The former home of `Message`."""

from nightflow_drivers.mqtt.message import Message as Message
