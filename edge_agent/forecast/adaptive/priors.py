"""The default method's tuned numbers, each with its meaning and its origin.

The span is the wear from new to the limit. A spread is a standard deviation. The origins:

    lives       chosen on the synthetic lives of benchmarks/lives.py, and on the PHM 2014 and NASA records
    fleets      chosen on the HUST cells and the Tongji cells at 45 degC
    plants      chosen on simulated whole lives of fuel cells
    physics     the range that the literature reports
    choice      a round number that expresses a policy
"""

from math import inf, log
from typing import NamedTuple

# ---- The record (digest.py)
SPIKE = 5.0  # a bin is a spike at so many usual differences between neighbours (choice)
STRAY, STRAY_POINTS = 3.0, 7  # points are pulled in to so many spreads from a median of this reach (lives)

# ---- Upsets and steps (steps.py)
STEP_SCATTERS = 7.0  # a bin departs from the course at so many mean deviations, which is 5.6 spreads (plants)
LEAST_STEP = 0.06  # of the span; smaller ones are left to the trend (plants)
COURSE_MEMORY_H, COURSE_MEMORY_BINS = 48.0, 4  # the course follows whatever is slower than both (plants)
COURSE_MEMORY_SHARE = 0.02  # but the hours are at most this share of the time watched (lives)
LONGEST_UPSET_SHARE = 0.2  # of the time watched; `longest_upset_h` caps it (choice)
SHORTEST_STEP_BINS = 20  # but however young the stack, a step must last this long (lives)
HABIT, INDICATOR_HABIT = 3, 2  # so many steps the same way are how this stack wears (lives)
CLEARED_SHARE = 0.15  # of its depth: an upset is over once no more is left (plants)
STILL_DEEPENING = 1.35  # what has grown by this factor in its later half is wear, such as a knee (lives)
FRESH_KNEE, FRESH_KNEE_ODDS = 0.08, 0.7  # for this share of the record, that rate counts with these odds (choice)
STILL_FADING = 0.85  # a gain that has shrunk to this in its later half is a recovery, and no step (lives)
NOTE_TOLERANCE_H = 72.0  # how far a noted hour may be off (choice)
UPSET_STAYS_ODDS = 0.2  # that an upset turns out to be damage (choice)
GLOOMY_ODDS = 0.65  # of the reading of an unexplained step that leaves less life (choice: late is worse than early)
MAGNIFICATIONS = 0.5, 4.0  # the least and the most by which duty can scale a step (magnifier.py; choice)
TELLING_MOVE = 0.35  # of the logarithm of that, by which the filter has unlearnt most of it (plants)

# ---- A stack that was not new when first seen (baseline.py): its earlier rate over the one seen, and the odds of that.
# The first stands for a counter that is the plant's, and not the stack's (choice).
UNSEEN_RATES = (0.0, 0.08), (0.6, 0.2), (1.0, 0.47), (1.5, 0.25)
STILL_NEW = 0.02  # of the hours on record: no more unseen hours than this make no difference (choice)
MOST_UNSEEN = 0.9  # of the span, or the stack would not have been running when first seen (choice)
# A PEM stack's reversible loss is measured between these hours, as at most this share of its voltage. Its voltage when
# new is in doubt by no less than the last share (physics).
SETTLED_H, MOST_SETTLING, LEAST_SETTLING_SD = (24.0, 500.0), 0.01, 0.0045
SHORT_RUN_H = 48.0  # with a stop this often, half of that loss does not count toward the limit (plants)


# ---- Causes (causes.py)
class Cause(NamedTuple):
    mean: float
    sd: float


# An hour counts as exp(load × (share of the rated current − 1) + temperature × kelvin over rated) rated hours. The
# other three are logarithms of the rated hours that a start, a change of load and an hour of idling add. The
# temperature's is an activation energy of 80 ± 50 kJ/mol for an SOFC, and of 50 ± 30 for PEM. PEM's last three cover
# the bus of Pei et al. 2008 and stationary stacks (physics).
CAUSES = {
    "sofc": {
        "load": Cause(1.0, 0.8),
        "temperature": Cause(0.0092, 0.0058),
        "starts": Cause(log(25), 1.4),
    },
    "pemfc": {
        "load": Cause(0.3, 0.8),
        "temperature": Cause(0.05, 0.03),
        "starts": Cause(log(2), 1.3),
        "load_changes": Cause(log(0.05), 1.5),
        "idling": Cause(log(0.7), 1.0),
    },
}
LIKE_STACKS_DIFFER = 0.35  # in a cause's weight, as a share of the spread above (choice)
AGE_BEND = 0.4  # of the record's range: what may bend it smoothly with age, and so teaches nothing of a cause (plants)
STRAIGHT_ODDS, NEARLY_STRAIGHT = 1.0, 0.05  # that the bends are only this share of that, if the duty steps (plants)
WALKS = 0.0, 0.3, 3.0, 30.0  # the kinds of noise: the variance of a walk's step over that of the white part (plants)
SEASON, SEASON_ODDS = 0.04, 0.25  # the amplitude of a yearly swing as a share of the span, and its odds (physics)
STEADY_DRIFT = 0.6  # a line through the pace that explains more of it than this is a drift that will go on (plants)
LATELY_H, LATELY_DOUBT = 2000.0, 0.5  # if these last hours were harder than the year, so much of that may last (choice)
FORM_DOUBT = 0.12  # the share of a plan's effect by which the exponential law may be off (plants)
FAR_LOAD, FAR_WARMTH = 0.15, 0.12  # beyond those seen: of the rated current, and of the working temperatures (choice)
FAR_RATE = 3.0  # times the most starts, load changes or idling seen (choice)
FAR_DOUBT = 0.3  # the spread that a plan so far outside adds to the logarithm of life (choice)

# ---- Shapes of the record (shapes.py). Its length is the unit of time, and its range the unit of wear. All: lives.
# Wear-in is a decaying exponential: its time constant, its odds against none, its usual size, and the odds that it
# heals instead. A new stack often gains in its first hours. Oxide growth and catalyst loss ease off for long, and
# never heal.
WEAR_INS = [(inf, 1.0, 1.0, 1.0), (0.025, 0.1, 0.8, 1.0), (0.12, 0.2, 0.3, 0.02), (0.5, 1.5, 0.3, 0.02)]
# A feature's odds against none, and its usual size.
KNEE = 0.3, 0.55
SHARP_LATE_KNEE = 0.02, 2.0
CURVE = 1.0, 0.15
LARGEST_JUMP_LASTS = 0.001, 0.4  # one place of some sixty
RECENT_STEP_LASTS = 0.01, 0.4
RECENT_STEP_PASSES = 0.05, 0.4
SLOWING_ODDS = 0.2  # of a knee or a curve that bends down

# ---- Kinds of noise (evidence.py): the fading part's memory from one point to the next, the variances of that part and
# of a walk's step over that of the white part, and the odds. All: lives.
STEADY_NOISES = [
    (0.0, 0.0, 0.0, 1.0),
    *((memory, share, 0.0, 1.0) for memory in (0.4, 0.7, 0.88) for share in (1.0, 10.0)),
]
WANDERING_NOISES = [
    (0.7, 100.0, 0.0, 0.25),
    (0.88, 100.0, 0.0, 0.25),
    (0.0, 0.0, 3.0, 0.05),
    (0.0, 0.0, 30.0, 0.1),
    (0.6, 10.0, 15.0, 0.05),
]

# ---- The future of the stack's own trend (trend.py). The doubts hold one length of the record ahead.
FEWEST_BINS = 20  # for a trend (choice)
FURTHEST = 3.0  # lengths of the record; doubt grows, and a curve is followed, no further ahead than this (lives)
DOUBT_POWER = 0.3  # how doubt grows with distance (lives)
STEADY_STACK_RATE_SD = 0.05  # no real stack keeps its rate better, however steady its record (choice)
WANDERING_RATE_SD = 0.38  # a record that has wandered may go on at another rate (lives)
WALK_AHEAD = 2.0  # and wander more than it has (lives)
SPEED_UP, SPEED_UP_SD = 1.4, 0.4  # any wear may speed up before the record shows it (lives)
SPEED_UP_ODDS, SPEED_UP_ODDS_IF_WANDERING = 0.02, 0.15  # (lives)
EASE_OFF, EASE_OFF_ODDS = 0.3, 0.5  # a record that is short beside the life ahead may be all wear-in (lives)
HEALING_ODDS = 0.02  # wear seldom heals (lives)
POOLED_VARIANCE = 0.22  # a mean of unlike variances overstates the 90 % interval of their mixture (lives)
SIGNIFICANT, SIGNIFICANT_IF_WANDERING = 3.0, 1.64  # standard errors of a trend; a walk has widened them (choice)
NEARLY = 0.75  # of that is enough to go on believing in a trend (choice)
PLAINLY_WORN = 0.2  # of the span; past that, any rising trend is enough to go on believing in (choice)
CHANGED_BY = 0.25  # a rate has changed if by this share (choice)
# A knee that has not begun ends the life after about so many times the hours watched, or this share of the life that
# the trend gives, whichever is sooner. Its odds are half of those below when the life ahead is `KNEE_HALF` times the
# hours watched, and less nearer the end (fleets).
KNEE_REACH, KNEE_SHARE, KNEE_SD, KNEE_HALF = 1.0, 0.42, 0.45, 1.0
KNEE_ODDS, INDICATOR_KNEE_ODDS = 0.18, 0.25

# ---- Earlier lives and the data sheet (paths.py, population.py). Lives are in logarithms, and wear in spans.
DATA_SHEET_SCALE, DATA_SHEET_FREEDOM = 0.335, 6.0  # Student's t: right within a factor of 2, nine times in ten (choice)
# Of like stacks before any is seen, and the lives that this counts as (fleets).
LIFE_SPREAD, LIFE_SPREAD_WORTH = 0.3, 2.0
UNRELATED_ODDS, UNRELATED_SD = 0.05, 1.3  # that this stack is of another kind, and the spread then (choice)
UNFINISHED_DOUBT = 0.35  # the error that unfinished lives share while none has shown how it ends (fleets)
DUTY_SETTLES = 0.02  # of a life, by which the duty so far counts half as that of the whole (choice)
LEAST_PROGRESS = 0.25  # some life must have come this far for experience to count (choice)
# Shapes that any life may have: a wear-in (its share of the span, its time constant in lives, its odds), and then a
# course (the share of the rest that comes as a power of age, that power, its odds). A high power is a knee (physics).
USUAL_WEAR_INS = (
    (0.0, 1.0, 4),
    (0.1, 0.01, 1.5),
    (0.25, 0.012, 1),
    (0.15, 0.05, 1),
    (0.3, 0.08, 0.7),
    (-0.12, 0.02, 0.7),
)
USUAL_COURSES = (0.0, 1.0, 6), (0.4, 2.5, 2), (0.55, 8.0, 1.3), (1.0, 0.7, 0.7)
KINSHIP = 0.85  # how much a stack that takes the course of an earlier life also takes its length (fleets)
USUAL_SHAPES_WORTH = 1.0  # earlier lives (fleets)
# A path counts by its misfit to the minus this power: when new, and at the limit (fleets).
MISFIT_POWERS = 6.0, 24.0
# What seasons and settling hide even in a like stack (plants, fleets).
LEAST_MISFIT, INDICATOR_LEAST_MISFIT = 0.02, 0.004
MISFIT_SHARE = 0.07  # and the share of the wear so far by which like paths differ (fleets)
FREE_OFFSET = 0.7  # the share of a constant misfit that is put down to the value when new (fleets)
SLOPE_REACH = 0.15  # of the age: a path is also judged by how far from it the present slope would lead (fleets)
SLOPES_DIFFER = 0.2  # the share by which they do between like stacks (fleets)
# At so many least misfits, with these odds, no path describes the stack (choice).
NO_PATH_FITS, NO_PATH_ODDS = 3.0, 0.02
PATH_BLUR = 0.15  # the spread of the life left about that of a path that fits (fleets)
HANDOVER = 0.15, 0.45  # the shares of life between which the own trend takes over from the usual shapes (plants)
OWN_VETO = 0.15  # the odds that the own trend is right where it is gloomier than earlier lives that fit (choice)
VETO_FROM = 0.02, 0.12  # the shares of life between which those odds come in (choice)
OTHER_SIZE = 3.0  # an indicator whose span differs by this factor from every earlier one is another thing (choice)
UNLIKE_BEYOND = 2.3  # scales of the prior, past which a life contradicts it (choice)

# ---- Constant time (method.py). Between fits the last forecast is carried forward.
REFIT_SHARE_OF_RECORD, REFIT_SHARE_OF_P05, REFIT_BINS = 0.015, 0.05, 48  # whichever has passed first (choice)
