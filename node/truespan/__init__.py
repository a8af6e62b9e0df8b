"""Truespan: an externally consistent database that serves the Cloud Spanner API."""
