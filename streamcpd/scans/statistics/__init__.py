"""What the scans watch in each block. A statistic is a file here, and an entry in the list."""

from streamcpd.scans.statistics import adjacent_diff_sd, log_diff_sd, mean, sd

_MODULES = mean, sd, log_diff_sd, adjacent_diff_sd
STATISTICS = tuple(module.STATISTIC for module in _MODULES)
MEAN, SD = mean.STATISTIC, sd.STATISTIC
