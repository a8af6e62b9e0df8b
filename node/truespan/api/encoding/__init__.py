"""Values, mutations, results and plans, to and from protobuf."""
