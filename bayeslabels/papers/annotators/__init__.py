"""Dawid & Skene (1979): several annotators label the same items."""
