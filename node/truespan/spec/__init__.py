"""What a user declares (SpannerUniverse and Zone), and the settings that processes get from it.

The models are the one source of the custom resource definitions. This file imports nothing, so that
a server can read `settings` without loading pydantic.
"""
