"""The error in x on planted problems, which has no timing noise."""

import numpy as np

from benchmarks.accuracy import DISGUISES, errors


class Accuracy:
    params = (DISGUISES,)
    param_names = ("disguise",)

    def track_digits_lost(self, disguise):
        """Of 18, in the worst problem. A tenth more is about half a digit."""
        return 18 + np.log10(max(errors("padmm", disguise, (60, 600), range(3)).max(), 1e-12))

    track_digits_lost.unit = "digits"
