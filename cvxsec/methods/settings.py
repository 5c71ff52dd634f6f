"""The thresholds of the methods in Python, each with its reason. The engine's are in engine/settings.h.

Instances have unit noise, tr(S) <= 1 and a largest weight of 1. A share is relative to the value unless
it says otherwise.
"""

# Keeps a scale positive where everything else is 0, and can still be squared.
FLOOR = 1e-100
# Two values that differ by this share, or by this many nats at 0, are one value.
SAME_VALUE, SAME_AT_ZERO = 1e-9, 1e-14
# A value above this is no rounding of 0, at any SNR.
SURELY_POSITIVE = 1e-6


class Bsmm:
    MAX_SWEEPS = 1500
    # Prices in a row that may fail to improve the best point. Under other constraints, joint steps do better.
    PATIENCE, PATIENCE_WITH_CONSTRAINTS = 25, 5
    # The paper's epsilon_2, as a share of price x (power - 1)^2: enough to tell on which side the power is.
    SWEEP_ACCURACY = 3e-4
    # The share of `tol` that counts as progress. Sweeps converge slowly, so it is far below `tol`.
    PROGRESS = 1e-4
    # Extrapolation makes gains uneven. So two small ones in a row end the sweeps, or one this much smaller.
    SURELY_SMALL = 0.01
    # A price's last point starts the next one if it has this much power. Below, silent receivers stay silent.
    RESTART_POWER = 0.99
    # Stationarity is expensive to test, and is tested only with the power this near to 1.
    NEAR_FULL_POWER = 0.05
    # Less power than this is rounding, and has no direction to scale up.
    LEAST_POWER = 1e-12
    # Water-filling's price for one stream is too high for several, so the first guess is this share of it.
    FIRST_PRICE = 0.7
    # Under a shared constraint, sweeps that gain this share have stalled; or this many, with a polish or not.
    STALL, SWEEPS_BEFORE_POLISH, SWEEPS_BEFORE_JOINT = 1e-3, 2, 30
    # A solver may overshoot a block's constraints by the first; an extrapolation only by the second.
    SOLVER_OVERSHOOT, EXTRAPOLATION_OVERSHOOT = 1e-6, 1e-9
    # The line search doubles its distance from 1/2 to this power of 2, which crosses a long flat valley.
    LONGEST_DOUBLING = 13


class PriceSearch:
    # A price this far below the first is as good as zero.
    LEAST_PRICE = 1e-10
    # Less power than this says no more about how far off the price is.
    LEAST_POWER = 1e-3
    # A bracket narrower than this share of the power's error, or than the floor, closed on a wrong price.
    CLOSED, CLOSED_FLOOR = 1e-6, 1e-12
    # Steps in log price outside a bracket: after a reopening, when the answer is near, and at most.
    REACH_AFTER_REOPENING, MOST_REACH = 0.01, 8.0
    # A secant step outside the bracket goes this much further, so that it tends to close the bracket.
    SECANT_OVERSHOOT = 1.1
    # Secant steps give way to bisection unless the bracket halves within this many.
    STEPS_TO_HALVE = 4


class Joint:
    MAX_STEPS = 400
    # A step that gains less has met the solver's own accuracy.
    LEAST_GAIN = 1e-12
    # Anderson's method keeps this many points, and drops directions this much weaker than the first.
    ANDERSON_MEMORY, ANDERSON_RANK = 6, 1e-7


class Ending:
    """When a CVXPY method is done."""

    # The rates' error is about the square root of the value's, so a method aims at this share of `tol`.
    AIM = 0.03
    # A step that gains less is near the end: near enough for a polish, or worth the expensive residual.
    CLOSE_FOR_POLISH, CLOSE_FOR_RESIDUAL = 1e-3, 1e-5
    # A polish takes over from quick steps after this many, and from slow ones after the first.
    STEPS_BEFORE_POLISH = 8
    # A value near 0 is measured against this share of the best gain, or of 1 nat.
    LEAST_SCALE = 1e-7


class Deadline:
    """What is still done once `time_limit` has passed."""

    # Up to the first dimension, all that a result needs. Up to the second, one quick try at the bound.
    FELT_DIMENSION, BOUNDED_DIMENSION = 48, 256
    # The seconds that the search for a feasible point may go on, since there is no result without one.
    # A small problem's steps are so quick that the second only guards against a search without end.
    GRACE, SMALL_GRACE = 0.3, 10.0
    # A bound that is late is good enough if the value is this share below it, as the first try mostly is.
    HASTY_TOL = 0.999


class Direct:
    # The shares of `tol` that a proof spends on giving all power a price. Only unused power widens the gap.
    COSTS_FOR_PROOF = 0.7, 1.2
    # Where every local optimum is the best, a few starts mend a local solve that stalled.
    STARTS_WHEN_UNIMODAL = 3
    # The most starts that give a relaxation's known signal to one block.
    MOST_HOSTS = 8


class Feasibility:
    # The violations at which phase I ends: for a design, and to the last digit.
    GOAL, EXACT_GOAL = 1e-12, 1e-18
    # A design within this multiple of its goal is left alone.
    UNTOUCHED = 1e3
    # Multipliers must refute the constraints by this share of their size, which rounding cannot.
    REFUTATION = 1e-12
    # What a conic solver leaves in a block with less power is tried at zero.
    IDLE_POWER = 1e-5


class Uncertain:
    """What follows the engine's design for uncertain nodes."""

    # The most moves of the targets. Each aims above a target by the second share, and the third of the lack.
    CORRECTIONS, MARGIN, OVERSHOOT = 12, 1e-5, 0.02
    # A target that binds is moved again if its reported rate has this share to spare, but only so often.
    SPARE, TRIMS = 1e-3, 3
    # A rate below so many nats, on the cuts and samples, may be reported as negative.
    DOUBTFUL_RATE = 0.5
