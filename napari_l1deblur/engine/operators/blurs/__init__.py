"""The kinds of blur, and how each is computed."""
