"""The failures that the command reports in one message, without a traceback."""


class AgentError(Exception):
    """Something that the operator can mend. The message says what, and never holds a key."""


class ConfigError(AgentError):
    """The configuration, or a file that it names, is wrong."""
