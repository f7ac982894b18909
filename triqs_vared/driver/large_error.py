"""The warning for a result whose estimated error would show in a plot."""

from __future__ import annotations

import numpy as np

from ..model.accuracy import warn
from ..results.record import Record
from ..results.uncertainty import LARGE_ERROR


def warn_of_large_error(whole: Record) -> None:
    """Each part is judged by its own G too, which that of another may dwarf."""
    record = max([whole, *whole.solved], key=lambda own: own.solution.uncertainty.relative)
    if whole.is_mean_field or (whole.options["tolerance"] and whole.error_estimate > whole.options["tolerance"]):
        return  # the one makes no claim, and the other has had its warning
    estimate, size = record.error_estimate, record.solution.uncertainty.size
    if estimate <= LARGE_ERROR * size:
        return
    options, is_fitted = record.options, record.fitted_cluster is not None
    remedy = f"Set tolerance={LARGE_ERROR * size / 2:.1g} and a generous max_time, to let the bath grow as needed"
    if options["n_bath"] is not None and not options["tolerance"]:
        could_correct = is_fitted and not record.is_corrected and np.isfinite(record.problem.beta)
        remedy = "Raise n_bath or leave it to the solver" + (", or set correction=True" if could_correct else "")
    if options["excitations"]:
        remedy = "Raise excitations or n_bath, or leave both to the solver"
    elif options["dynamics"] == "variational":
        remedy += ', or use dynamics="auto"'
    if record.problem.input_error * size > estimate / 2:
        remedy = "The input limits it: give the hybridization on a finer mesh"
    warn(f"G may be wrong by about {estimate:.2g}, which is {estimate / size:.0%} of its largest value. {remedy}.")
