"""Stored JSON of version 1 names ``LowRankState`` by this package."""
