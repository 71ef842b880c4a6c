"""Help for the tests that read or compare reports."""

import hashlib

import numpy as np
from matplotlib.text import Text

# What tells one artist from another. Each kind of artist has only some of these.
ARRAY_GETTERS = ("get_xydata", "get_offsets", "get_array", "get_sizes", "get_facecolor")
PLAIN_GETTERS = ("get_label", "get_position", "get_color", "get_marker", "get_alpha")


def contents_of(artist):
    """Yield, as bytes, what one artist of a plot would draw."""
    for getter in ARRAY_GETTERS:
        if hasattr(artist, getter):
            yield repr(np.asarray(getattr(artist, getter)()).tolist()).encode()

    for getter in PLAIN_GETTERS:
        if hasattr(artist, getter):
            yield repr(getattr(artist, getter)()).encode()

    if isinstance(artist, Text):
        yield artist.get_text().encode()
    if hasattr(artist, "get_paths"):
        for path in artist.get_paths():
            yield path.vertices.tobytes()
    if hasattr(artist, "get_patch_transform"):
        yield artist.get_patch_transform().transform(artist.get_path().vertices).tobytes()


def save_fingerprint(figure, buffer, **options):
    """Stand in for `Figure.savefig`, and write a hash of all that the figure shows."""
    digest = hashlib.sha256()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            ticks = axis.get_majorticklocs()
            labels = axis.get_major_formatter().format_ticks(ticks)
            limits = axis.get_view_interval()
            digest.update(repr((axis.get_label_text(), limits, ticks, labels)).encode())

        artists = [*ax.lines, *ax.collections, *ax.patches, *ax.images, *ax.texts, ax.title]
        if ax.get_legend() is not None:
            artists += ax.get_legend().get_texts()
        for artist in artists:
            digest.update(b"".join(contents_of(artist)))
    buffer.write(digest.digest())


def page_of(result, folder):
    """Write a result's report in a folder, and return its text."""
    return result.report(folder / "report.html").read_text()
