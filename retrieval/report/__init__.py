"""A result in numbers and in plain words."""
