"""The words after a flag become the library's arguments."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from bayeslabels.cli.flags import supplied_probabilities
from bayeslabels.cli.jobs import Job


def test_a_list_of_columns_may_be_longer_than_a_files_name():
    names = [f"probability_of_class_{number}" for number in range(30)]
    rows = pd.DataFrame(columns=names)
    job = Job(rows=rows, sample=rows, out=Path(), source=None)
    assert supplied_probabilities(job, Namespace(probabilities=[",".join(names)])) == names
