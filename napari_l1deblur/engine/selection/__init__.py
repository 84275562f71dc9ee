"""Estimates of noise and background, and rules that choose a weight."""
