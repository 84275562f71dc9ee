"""ADMM, written once over data terms, priors and constraints."""
