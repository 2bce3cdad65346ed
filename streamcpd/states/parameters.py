"""The constants of the recognition of states. benchmarks/states varies those that were tuned."""

# Tuned on the labelled recordings, where the score is level over the ranges given.
SAME_STATE = 0.5  # the separation under which a regime is a return; 0.4 to 0.7
GAP_SHARE = 0.1  # of a sample: records this close in time are not neighbours; 0.05 to 0.17
SAMPLE = 60  # records that stand for a regime, or for a state; 40 to 100
EDGE = 4  # records left out at each end of a regime, as changes are placed to about a block
LEAST_REGIME = 25  # a shorter one is often a transition, and would chain states together

# The separation that two samples of one law exceed about 1 time in 20. Simulated: EEG at rest.
ALIKE = 0.3

NEIGHBOURS = 5  # as in the graph test
LEAST_SAMPLE = 8  # fewer records have too few edges to count
# Kuiper's distance between Gaussians 2.6 sd apart. SAME_STATE is reached at about 2.2 sd, so this
# decides only where other channels dilute the one that differs.
CHANNEL_APART = 0.8

# A live regime is new once it has matched nothing in so many records: 1 / GAP_SHARE times its
# dependence, within these bounds. They trade needless states against the wait for a new one.
LEAST_WAIT, LONGEST_WAIT = 100, 400

# A state's exemplars are shared out by time, but new ones get at least this, so it follows drift.
LEAST_SHARE = 1 / 4

# Bounds on memory and time: 128 states of 60 exemplars of 512 values are 16 MB in float32.
MOST_STATES = 128  # beside the pinned ones
WIDEST = 512
SHORTLIST = 6  # states that a regime is compared with
