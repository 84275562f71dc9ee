"""ADMM, written once over data terms, priors and constraints."""

from .assemble import admm

__all__ = ["admm"]
