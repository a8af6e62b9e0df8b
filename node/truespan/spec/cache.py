"""The bounds of a spanserver's block cache. Apart, so that `--help` loads no library for them."""

CACHE_MIB, MIN_CACHE_MIB, MAX_CACHE_MIB = 64, 8, 1 << 20
