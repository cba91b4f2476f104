"""From a TOML file to a retrieval."""
