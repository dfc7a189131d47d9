"""What `cryocal plan` says of adaptive sweeps."""

from typing import Any

from cryocal.config.root import Config


def forecast_rows(config: Config) -> dict[str, str]:
    return {}


def forecast_json(config: Config) -> dict[str, Any]:
    return {}
