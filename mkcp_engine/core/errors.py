"""The errors that the engine raises."""


class EngineError(Exception):
    """The base of every error that the engine raises."""


class InvalidInputError(EngineError, ValueError):
    """An instance, a parameter or an oracle's answer is not usable. The message names it."""
