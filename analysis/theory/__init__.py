"""Exact results for the zipper, after Werner, Hartmann and Majumdar, "Work Distribution for
Unzipping Processes". Outside its domain, a function raises InputError and names the alternative.

The units are those of `Zipper`, which describes the pull to each function. L is the open length, M
the number of bonds, mu = e^(2f/T) / (1 + e^(J/T)), a = 1 + e^(J/T), and `log_` means the natural
logarithm.

>>> from zipper_mpi.analysis import theory
"""

from zipper_mpi.models.zipper.physics import Zipper

from .equilibrium import (
    critical_force,
    critical_force_cold,
    critical_force_hot,
    free_energy_per_site,
    ground_state,
    length_mean,
    length_variance,
    limiting_length_variance,
    log_length_distribution,
    log_limiting_length_distribution,
    log_partition_function,
    order_parameter,
)
from .infinite import (
    log_residue_sum,
    m1,
    m2,
    rate_function,
    rate_function_large,
    rate_function_quadratic,
    rate_function_small,
    saddle_point,
)
from .sampling import sample_configurations, sample_lengths, sample_work
from .work import (
    cumulant,
    free_energy_change,
    jarzynski_free_energy,
    log_generating_function,
    log_work_distribution,
)

__all__ = [
    "Zipper",
    "critical_force",
    "critical_force_cold",
    "critical_force_hot",
    "cumulant",
    "free_energy_change",
    "free_energy_per_site",
    "ground_state",
    "jarzynski_free_energy",
    "length_mean",
    "length_variance",
    "limiting_length_variance",
    "log_generating_function",
    "log_length_distribution",
    "log_limiting_length_distribution",
    "log_partition_function",
    "log_residue_sum",
    "log_work_distribution",
    "m1",
    "m2",
    "order_parameter",
    "rate_function",
    "rate_function_large",
    "rate_function_quadratic",
    "rate_function_small",
    "saddle_point",
    "sample_configurations",
    "sample_lengths",
    "sample_work",
]
