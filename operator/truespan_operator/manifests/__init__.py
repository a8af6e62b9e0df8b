"""Pure builders: from a universe and its zones to the Kubernetes objects that run them."""
