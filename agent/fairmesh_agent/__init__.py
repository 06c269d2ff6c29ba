"""The fairmesh routing daemon."""

__version__ = "0.1.0"
