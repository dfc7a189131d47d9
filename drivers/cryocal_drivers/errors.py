"""The errors that a driver raises."""


class InstrumentError(Exception):
    """An instrument refused a command or did not do as it was told."""


class LinkError(InstrumentError):
    """An instrument cannot be reached, or its reply did not arrive whole."""


class UpsetError(InstrumentError):
    """An instrument is not in the state that it was left in, as after a restart. Setting it up again may help."""


class SettingError(InstrumentError):
    """An instrument cannot take, or did not keep, a setting."""
