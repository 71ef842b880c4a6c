"""Lichtenstein & Schwager (1992)."""
