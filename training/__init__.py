"""Fits the weights with which the blur and the noise are read from an image's signature."""
