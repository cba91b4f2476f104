"""Run a retrieval, and keep what comes of it."""
