"""A problem and its data, assembled into a likelihood."""
