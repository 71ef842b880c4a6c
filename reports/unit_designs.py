"""Di Zio, Guarnera & Rocci's designs: the printed results, a sample, and its optimal rule."""

from unittest import mock

import numpy as np
from scipy import stats

from bayeslabels.datasets import simulate

# By design and rows: the optimal rule, then mixt, homo2 to homo6, and hete2 to hete6.
PRINTED = {
    ("S0", 1000): "985.2 985.1 985.1 984.9 984.8 983.9 983.2 985.0 985.0 984.9 984.2 983.1",
    ("T0", 1000): "975.7 973.2 971.4 970.0 968.7 967.2 964.7 975.2 975.1 974.5 973.9 973.7",
    ("T1", 1000): "972.6 954.4 952.3 958.0 958.2 958.2 956.8 968.2 969.4 969.4 969.8 969.7",
    ("S0", 500): "492.5 492.6 492.5 492.4 492.1 491.6 490.5 492.4 492.0 492.1 491.4 490.5",
    ("T0", 500): "487.6 487.4 485.9 485.1 484.6 483.4 481.9 487.5 487.0 486.7 486.0 484.9",
    ("T1", 500): "439.5 340.3 413.1 418.9 419.1 420.0 421.4 408.1 427.5 431.3 430.9 430.2",
    ("T2", 1000): "779.7 596.1 629.9 701.2 709.8 720.7 726.8 718.5 757.2 765.6 768.5 769.2",
}


class Sample:
    """One sample of a design, perhaps with another factor or other degrees of freedom."""

    def __init__(self, design, size, seed, factor=None, df=None):
        scale, usual_df, self.shape, usual_factor = simulate.UNIT_DESIGNS[design]
        self.df = df or usual_df
        self.factor = factor or usual_factor
        changed = {design: simulate.UnitDesign(scale, self.df, self.shape, self.factor)}
        with mock.patch.dict(simulate.UNIT_DESIGNS, changed):
            self.rows, self.truth = simulate.simulate_unit_errors(size, design, seed=seed)
        self.dispersion = scale * simulate.UNIT_DISPERSION
        self.logs = np.log(self.rows.to_numpy())
        self.shifts = np.log(self.factor) * simulate.UNIT_PATTERNS
        wrong = np.transpose([self.truth.str.contains(f"{name} x") for name in self.rows])
        self.patterns = wrong @ [2, 1]  # each row's index in UNIT_PATTERNS

    def log_density(self, logs):
        """Give the true log density of error-free logs, up to a constant.

        It is the skew-t of Azzalini & Capitanio (2003), or its skew-normal limit.
        """
        z = logs - simulate.UNIT_LOCATION
        df = self.df
        distances = (z @ np.linalg.inv(self.dispersion) * z).sum(axis=1)
        tilt = z / np.sqrt(np.diag(self.dispersion)) @ self.shape
        if np.isinf(df):
            return -distances / 2 + stats.norm.logcdf(tilt)
        tilt *= np.sqrt((df + 2) / (distances + df))
        return -(df + 2) / 2 * np.log1p(distances / df) + stats.t.logcdf(tilt, df + 2)

    def optimal(self):
        """Count the rows classified right by the true density and the patterns' probabilities."""
        scores = np.transpose([self.log_density(self.logs - shift) for shift in self.shifts])
        return ((scores + np.log(simulate.UNIT_PROPORTIONS)).argmax(axis=1) == self.patterns).sum()

    def right(self, fit):
        """Count the rows whose most probable pattern under a fit is the true one."""
        return (fit.probabilities.idxmax(axis=1) == self.truth).sum()
