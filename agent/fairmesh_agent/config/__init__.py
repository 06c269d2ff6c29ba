"""The agent's configuration file."""

from fairmesh_agent.config.load import load_config, load_state_dir
from fairmesh_agent.config.model import (
    DEFAULT_STATE_DIR,
    Broker,
    Config,
    ControllerConfig,
    Endpoint,
    GatewayConfig,
    InterfaceConfig,
    KernelConfig,
    MetricsConfig,
    Probe,
    Redistribution,
)

__all__ = [
    "DEFAULT_STATE_DIR",
    "Broker",
    "Config",
    "ControllerConfig",
    "Endpoint",
    "GatewayConfig",
    "InterfaceConfig",
    "KernelConfig",
    "MetricsConfig",
    "Probe",
    "Redistribution",
    "load_config",
    "load_state_dir",
]
