"""Many saved results at once: their ranking, and their population."""
