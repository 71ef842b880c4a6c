"""Checks, plots and the HTML page.

Everything here takes plain values, and knows nothing of results. A result gathers the numbers, has
`checks` grade them and `plots` and `check_plots` draw them, and passes it all to `page.render`.
"""
