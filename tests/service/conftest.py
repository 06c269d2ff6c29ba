from tests.namespaces import open_lab  # noqa: F401
