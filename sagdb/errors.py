"""Errors that a user can mend. Each message gives the cause and the mend in one line."""


class SagdbError(Exception):
    """The base of every error that sagdb raises on purpose."""


class ConfigError(SagdbError):
    """A configuration is wrong. The message starts with the key at fault."""


class InputError(SagdbError):
    """A file cannot be read as an access log or a list of alerts."""


class SchemaError(SagdbError):
    """The database does not hold the schema version that this program needs."""


class GateError(SagdbError):
    """The gate refused a call, or could not reach the database."""
