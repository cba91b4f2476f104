"""The scripts that make the shipped fits and validate the model. They are not installed."""
