"""Solves a problem, and says why when it cannot. Knows neither HTTP nor SQL."""
