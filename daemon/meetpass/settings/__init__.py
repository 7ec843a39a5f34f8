"""The configuration: `meetpass.toml`, and the environment over it."""

from meetpass.settings.loading import load_settings, setting_names
from meetpass.settings.models import HttpSettings, MqttSettings, PlanningSettings, Settings

__all__ = ["HttpSettings", "MqttSettings", "PlanningSettings", "Settings", "load_settings", "setting_names"]
