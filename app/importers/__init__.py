"""Topologies and applications made from the files that a site already has."""
