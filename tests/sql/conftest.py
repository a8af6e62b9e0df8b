from tests.schema.harness import new_database

__all__ = ["new_database"]
