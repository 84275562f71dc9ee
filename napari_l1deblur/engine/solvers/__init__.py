"""One algorithm a file. A solver is a generator that sees operators, never a model."""
