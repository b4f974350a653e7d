"""Walkers: how they jump, react and meet the boundaries."""
