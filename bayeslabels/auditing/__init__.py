"""The audit: several models of wrong labels, stacked."""
