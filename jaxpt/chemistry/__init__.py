"""From temperature and pressure to the gases' mixing ratios."""
