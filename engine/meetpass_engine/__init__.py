"""The Meetpass engine: a library with no asyncio, no MQTT and no clock of its own."""
