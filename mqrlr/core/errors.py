"""The errors that mqrlr raises on purpose, named for what the caller should do."""


class MqrlrError(Exception):
    """Base of every deliberate error. The message names the cause and the remedy."""


class InputError(MqrlrError, ValueError):
    """The data or the settings must change: repeating the call cannot help."""


class SourceUnavailableError(MqrlrError, OSError):
    """A remote source did not answer. Trying again later may help."""


class FitError(MqrlrError, RuntimeError):
    """A model could not be estimated on this window. Keep the previous fit, or fall back."""
