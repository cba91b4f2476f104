"""The paper's experiments and our own validation. `jaxpt study NAME` runs one."""
