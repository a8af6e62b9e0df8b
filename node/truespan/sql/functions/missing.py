"""Spanner's functions that are not here yet, so that they are not reported as misspellings."""

from truespan.schema.types import BYTES, DATE, INT64, JSON, Type

_PREFIXES = (
    *("APPROX_", "ARRAY_", "BIT_", "CODE_POINTS_", "DATE_", "FORMAT_", "FROM_", "GENERATE_"),
    *("JSON_", "JUSTIFY_", "LAX_", "NET.", "PARSE_", "REGEXP_", "TIMESTAMP_", "TO_", "TOKENIZE_"),
    *("UNIX_", "ZSTD_"),
)
_NAMES = frozenset(
    """ACOS ACOSH ADDDATE ASCII ASIN ASINH ATAN ATAN2 ATANH BOOL BOOL_ARRAY CEIL CEILING CHR COS
    COSH COSINE_DISTANCE DATE DEBUG_TOKENLIST DOT_PRODUCT ERROR EUCLIDEAN_DISTANCE EXP
    FARM_FINGERPRINT FLOAT32 FLOAT32_ARRAY FLOAT64 FLOAT64_ARRAY FLOOR FORMAT IEEE_DIVIDE
    IFERROR INT64 INT64_ARRAY ISERROR LCASE LEFT LN LOG LOG10 LPAD LTRIM MAKE_INTERVAL MD5
    NEW_UUID NORMALIZE NORMALIZE_AND_CASEFOLD NULLIFERROR OCTET_LENGTH POW POWER REPEAT REPLACE
    REVERSE RIGHT ROUND RPAD RTRIM SAFE_CONVERT_BYTES_TO_STRING SAFE_TO_JSON SCORE SCORE_NGRAMS
    SEARCH SEARCH_NGRAMS SEARCH_SUBSTRING SHA1 SHA256 SHA512 SIGN SIN SINH SNIPPET SOUNDEX SPLIT
    SPLIT_SUBSTR SQRT STDDEV STDDEV_SAMP STRING STRING_AGG STRING_ARRAY STRPOS SUBDATE TAN TANH
    TIMESTAMP TOKEN TOKENLIST_CONCAT TRIM TRUNC UCASE UNICODE VARIANCE VAR_SAMP""".split()  # noqa: SIM905
)
_OVERLOADS: dict[str, list[tuple[Type | None, ...]]] = {
    "$+": [(DATE, INT64), (INT64, DATE)],
    "$-": [(DATE, INT64)],
    **{name: [(BYTES, BYTES)] for name in ("$&", "$|", "$^")},
    **{name: [(BYTES, INT64)] for name in ("$<<", "$>>")},
    "$~": [(BYTES,)],
}


def is_missing(name: str) -> bool:
    return name in _NAMES or name.startswith(_PREFIXES)


def is_missing_overload(name: str, arguments: tuple[Type | None, ...]) -> bool:
    return arguments in _OVERLOADS.get(name, ()) or (name == "$OFFSET" and arguments[0] == JSON)
