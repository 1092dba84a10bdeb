"""The one exception that stands for bad input, as opposed to a fault in fairstream."""


class FairstreamError(ValueError):
    """Input that cannot be used. The message names the cause and the place."""
