"""Kim & Jung (1994)."""
