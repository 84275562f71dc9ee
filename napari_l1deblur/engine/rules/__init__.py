"""Rules that choose a weight from trial runs."""
