"""Pixels that are not to be trusted, and why."""
