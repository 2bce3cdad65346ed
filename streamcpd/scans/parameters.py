"""Every tuned value of the scans, with its origin. Kernels take them as arguments.

`python -m benchmarks.ablation` turns each rule off in turn. "Calibrated" values are among those
that `python -m benchmarks.calibration` finds to suffice. "Simulated" ones were chosen by hand on
the same noise.
"""

from typing import NamedTuple

STANDARD_ERRORS = 2.0  # beyond which a difference is not chance: the usual 5% level
SUSTAINED = 0.5  # of a step, which must remain throughout a side: half way back
CONTEXT = 200  # blocks in which the noise is measured: the default window

# Blocks
GLITCH = 4.0  # robust standard deviations, which Gaussian noise exceeds once in 15,000
TIED_SHARE = 0.02  # of blocks without a step, in counts; Poisson(3) has 0.2% and Poisson(1) 2%
TIED_FLOOR = 0.3  # whole counts cannot resolve a variance far below that of a coin, 1/4
SMOOTH_SLOPE = 0.5  # that of AR(1) 0.3, for which values and differences are equally good


class NoiseModel(NamedTuple):
    """The prior of `long_run_variance`. Simulated: AR(1), 1/f noise and random walks."""

    first_variance: float = 0.1  # of the log Allan ratio; it quarters with each octave
    slope_kept: float = 0.8  # share of an octave's rise that is forecast for the next
    slope_sd: float = 0.3  # the error of that forecast, as a share of it
    slow_variance: float = 0.02  # added in each octave, where the noise is already slow


NOISE = NoiseModel()
SCREEN_CAP = 8.0  # times its forecast, for a squared difference; Gaussian noise loses under 1%
SCREEN_DISCOUNT = 0.3  # of the log Allan ratio, which unknown changes may have raised
UNCERTAINTY = 0.7  # of the filter's variance, which forecasts that only rise overstate. Simulated
SLACK = 1.5  # one column's variance over its forecast, which is still chance. Simulated: counts
LASTING = 8  # blocks, which few bursts outlast. Simulated: transients
BRIEF_EVIDENCE = 11.5  # nats, at most, for fewer. Simulated: bursts pass at 12, pauses fail at 11
BURSTY_LEVEL, BURSTY_SPREAD = 0.25, 0.12  # log Allan ratios between transients' and AR(1)'s

# Nats that a candidate pays where the analytic tail is too light. Calibrated.
SLOW_PENALTY = 2.0  # amid slow or heavy noise
BURST_PENALTY = 2.0  # amid noise that is both slow and uneven
LOCAL_PENALTY = 4.0  # with the noise of its own two sides alone
UNCORROBORATED_PENALTY = 10.0  # by the graph, amid hard noise, where no scan sees anything
LONG_GAP = 16  # from which a window of 1,000 has fewer blocks than the graph's noise can use

# Shapes. A step that is just significant has a `ramp` of -12, give or take 6, and a line +7.
DRIFT_RAMP, STEP_RAMP = 3.0, -10.0
DRIFT_SPAN = 100  # records, of the narrowest slow ramp: a tenth of the default window

# Scores of single records
TAIL_INDEX = 9.0  # of power laws. Simulated: narrow-band noise, and the silences of slow counts
JUMP_SIDE = 25  # records, four times the decay of a calcium transient
JUMP_BIAS = 1.5  # 1 for white noise. Simulated: AR(1) and random walks
CYCLE_SIDE = 80  # records; two strides in the motion capture of benchmarks/labelled.py
CYCLE_ERROR = 0.25  # of the widest distance, within which a cycle returns: half way, squared

# Novelty. `python -m benchmarks.novelty` checks the tail, on noise that had no say too.
NOVEL_LENGTHS = 10, 20, 30, 45  # records that must lie far off; from the shortest side of any scan
REFERENCE, LEAST_REFERENCE = 400, 30  # earlier records; the tail hardly narrows beyond 400
PACE_LAGS = 10, 21, 43  # they span those lengths, and no rhythm falls in step with all three
RARE_NOVELTY = 16.5  # nats, about what the default `arl` asks, at which the next were simulated
BURST_LENGTH, BURST_POWER = 45, 1.75  # transients, whose flares no longer show after 45 records
NEARNESS = 0.5  # of the usual move, by which a neighbour in one channel is nearer; AR(1) 0.9
WALK_ERROR = 5.0  # the variance of the log of a walk's rate, times the records; random walks
QUIET_LENGTH = 90  # moving averages and AR(1) 0.9, of one to three channels

# Records that are cut together, for their own range. On the labelled recordings of EMG and of
# walking, 200 and 450 parted fewer bouts.
LOOK_BACK = 300
LEAST_STAY = 30  # records on each side of a change found by looking back. Simulated: transients
MERGE_COST = 3.0  # blocks' variance that an edge must explain to be proposed; noise has 1
PLAUSIBLE_DROP = 12.0  # at 5, a fifth of the weak changes of benchmarks/power.py lay outside
