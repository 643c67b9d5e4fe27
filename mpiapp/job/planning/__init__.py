"""Estimates of cost, and the choice of an engine."""
