"""`make bench`: Truespan beside etcd, with one load generator. See docs/performance.md."""
