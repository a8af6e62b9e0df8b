"""Spanner's documented limits on schemas and data."""

from truespan.errors import InvalidArgument

MAX_NAME_LENGTH = 128
MAX_TABLES = 5_000
MAX_VIEWS = 5_000
MAX_VIEW_DEPTH = 10
MAX_INDEXES = 10_000
MAX_INDEXES_PER_TABLE = 128
MAX_COLUMNS = 1_024
MAX_KEY_COLUMNS = 16
MAX_INTERLEAVE_DEPTH = 7

MAX_KEY_BYTES = 8 << 10
MAX_CELL_BYTES = 10 << 20
MAX_STRING_LENGTH = 2_621_440

MAX_MUTATIONS = 80_000
MAX_COMMIT_BYTES = 100 << 20


class TransactionTooLarge(InvalidArgument):
    """It is over `MAX_MUTATIONS` or `MAX_COMMIT_BYTES`."""
