"""Every kind of resource."""

from truespan.spec.backup import SpannerBackup, SpannerRestore
from truespan.spec.database import SpannerDatabase
from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone

Resource = SpannerUniverse | Zone | SpannerDatabase | SpannerBackup | SpannerRestore
