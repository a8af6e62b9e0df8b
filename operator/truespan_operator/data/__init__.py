"""The resources that are about a universe's data: SpannerDatabase, SpannerBackup, SpannerRestore.

They have workers of their own, so that a slow schema change never holds up a repair. `databases`
calls the universe itself. `copies` leaves the work to Jobs, which go on with the operator down.
None of these resources has a finalizer.
"""
