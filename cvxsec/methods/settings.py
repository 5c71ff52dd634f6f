"""Every threshold of the methods, with its reason.

Instances have unit noise, tr(S) <= 1 and a largest weight of 1. A share is relative to the value unless
it says otherwise.
"""

# Keeps a scale positive where everything else is 0, and can still be squared.
FLOOR = 1e-100
# Two values that differ by this share, or by this many nats at 0, are one value.
SAME_VALUE, SAME_AT_ZERO = 1e-9, 1e-14
# A value above this is no rounding of 0, at any SNR.
SURELY_POSITIVE = 1e-6
# A change of this share is rounding: a stream that gains no more was not missing, and may go.
NO_GAIN = 1e-10
# Climbs to one point that end at some accuracy differ by up to this multiple of it.
CLIMBS_DIFFER = 6.0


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
    # Stationarity is dear to test, and is tested only with the power this near to 1.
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
    # A step that gains less is near the end: near enough for a polish, or worth the dear residual.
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
    GRACE = 0.3
    # A bound that is late is good enough if the value is this share below it, as the first try mostly is.
    HASTY_TOL = 0.999


class Newton:
    # Real unknowns up to which a Cholesky factor is quickest, and up to which it is the fallback.
    DENSE_SIZE, DENSE_FALLBACK_SIZE = 260, 2500
    # Above so many unknowns it pays to drop the zero rows of padded antennas, idle pieces and unused columns.
    PRUNING_SIZE = 64
    MAX_STEPS, MAX_WARM_STEPS = 200, 80
    # The gain that ends a climb: the last, a stage's on the way to full power, and one to the last digit.
    FINAL_ACCURACY, STAGE_ACCURACY, UTMOST_ACCURACY = 1e-11, 1e-5, 1e-18
    # From a user's start, the gain that the next step is foreseen to have when the bound takes over.
    FORESEEN_ACCURACY = 1e-10
    # The first damping: from afar, from near the optimum, and from a KKT point with a new stream.
    COLD_DAMPING, WARM_DAMPING, HOT_DAMPING = 0.1, 0.01, 1e-4
    LEAST_DAMPING, MOST_DAMPING = 1e-13, 1e12
    # An indefinite system multiplies the damping by this, at most so many times.
    DAMPING_RISE, DAMPING_RISES = 5, 40
    # Damping that had to rise above this shows a saddle, and not rounding.
    SADDLE_DAMPING = 1e-9
    # A damped step hides up to this multiple of the damping in further gain, along flat directions.
    HIDDEN_GAIN = 1e3
    # A step is taken if it gains this share of its promise.
    ACCEPTANCE = 1e-3
    # Gain over promise: above the first the model is good, above the second fair; within the third, exact.
    GOOD_RATIO, FAIR_RATIO, EXACT_RATIO = 0.8, 0.3, 0.05
    # What the damping is multiplied by after an exact, a good, a fair, a poor and a refused step.
    DAMPING_FACTORS = (0.05, 0.2, 0.7, 2.0, 8.0)
    # Below this ratio a promise says nothing of how near the inner optimum is.
    TRUSTED_RATIO = 0.5
    # A step is taken to leave at least this share of its gain to the next.
    LEAST_LEFT = 0.01
    # The rounding of a sum of log-dets in units of the last place, and of a penalty as a share.
    VALUE_ROUNDING, PENALTY_ROUNDING = 1e3, 1e-12
    # A value that is a small difference of its terms is measured against this share of them.
    LEAST_SCALE = 1e-6
    # No term is taken to be flatter in a stream than this share of its slope.
    LEAST_CURVATURE = 1e-12
    # Conjugate gradients cut the residual by between these shares, more so near the optimum.
    FORCING = (1e-7, 0.03)
    # Their products: at most the unknowns over this before the dense fallback, and without one this many.
    PRODUCTS_DIVISOR, MAX_PRODUCTS = 3, 1000


class Carriers:
    # The numbers in the Newton systems that are formed at a time, and that may be held in all.
    CHUNK_NUMBERS, MOST_NUMBERS = 100_000, 20_000_000
    # An indefinite carrier's own damping starts here, which spares the rises from next to nothing.
    LEAST_OWN_DAMPING = 1e-4
    # A carrier keeps its factor after a step of this share of the mean power, at this little damping.
    AT_REST, RESTING_DAMPING = 1e-4, 1e-3
    # Random starts, from which each carrier takes what suits it; and rounds of that choice.
    RANDOM, ROUNDS = 3, 3


class Multipliers:
    """The sphere, and the augmented Lagrangians of the constraints and of the minima."""

    # The spring that keeps a step on the sphere, over the curvature; and the least price, over it too.
    SPHERE_SPRING, LEAST_PRICE = 1e6, 1e-9
    # A point with this much less power is inside the sphere.
    INSIDE = 1e-6
    # The first penalty over the prices: from afar, from near, and from a KKT point. Stiff ones slow far
    # steps.
    COLD_STIFFNESS, WARM_STIFFNESS, HOT_STIFFNESS = 8.0, 30.0, 300.0
    # From a relaxed optimum, a curved limit that gives way at first lets the signals trade their shares.
    SOFT_STIFFNESS = 1.0
    # The violation that a stage may leave. The last climb leaves the same as its accuracy.
    STAGE_VIOLATION = 1e-2
    # The share of the price level that damps directions without a price of their own.
    METRIC_FLOOR = 0.03
    # Multipliers move once a step gains less than this share of what their move would change.
    INNER_ACCURACY = 0.3
    # Unless the violation falls to this share at each move, the penalty grows by the factor, up to the cap.
    WANTED_FALL, PENALTY_GROWTH, MOST_PENALTY = 0.03, 4, 1e6
    # Multipliers this far above the price level have run away, since nothing is feasible.
    RUNAWAY = 1e16
    # A slack limit curves a step if it lies within this share of a typical limit's last move. With 1, steps
    # creep; with 0, caps that add up to just over the power take three times the steps.
    REACH = 0.15
    # So few limits have no typical move: at 40 dB, one tight limit would make the steps creep on the others.
    FEW_LIMITS = 16
    # The reach shrinks by at most this factor a step; and a share of the curvature below this is dropped.
    REACH_DECAY, LEAST_FIRMNESS = 0.5, 1e-3
    # The first guess gives the upper limits this share of the price level, which is at least the second
    # share of the terms' slopes.
    FIRST_GUESS, LEAST_LEVEL = 0.5, 1e-7
    # A minimum is first smoothed over a nat divided by this, or over less where the rates are smaller.
    MINIMUM_STIFFNESS = 3.0


class Reach:
    """Targets for the rates, and objectives that need positive rates."""

    # A target's error is measured against the target, but against no less than this share of a typical rate.
    LEAST_TARGET = 1e-3
    # The same for a level of an objective that serves every receiver.
    LEAST_LEVEL = 1e-6
    # Targets whose multipliers outweigh the objective by this much will not be reached by the climb.
    RUNAWAY = 1e7
    # Below this share of its target a rate is fading; and a step must leave it the second share of itself.
    FADING, FASTEST_FALL = 0.5, 0.1
    # A climb that is meant to end at a design may leave this much of a target unmet; less than is promised.
    VIOLATION = 1e-9
    # A target's first penalty, against that of a constraint on the covariances, which curves less.
    SOFTNESS = 0.3
    # The least of all rates is first smoothed more gently than one rate is, since far steps cross its ties.
    LEAST_STIFFNESS = 0.7
    # Once near, Newton's steps are exact, so a penalty on rates grows until each move leaves only this share.
    WANTED_FALL = 0.003
    # The rounding of a piece, as a share of the log-dets in it.
    RATE_ROUNDING = 2e-15
    # A first look at whether the targets can be reached ends at this gain, or after so many steps.
    ACCURACY, STEPS = 1e-4, 40
    # A heat that ends within this share of its targets stays in the race.
    NEAR = 0.1
    # A logarithm's floor starts at this share of its rate, and sinks by it once a step gains only the second.
    FIRST_FLOOR, SINKING_GAIN = 0.1, 1e-2


class Feasibility:
    # The violations at which a search ends: for a start, for a design, and to the last digit.
    ROUGH_GOAL, GOAL, EXACT_GOAL = 0.05, 1e-12, 1e-18
    # A design within this multiple of its goal is left alone.
    UNTOUCHED = 1e3
    ACCURACY, MAX_STEPS = 1e-10, 150
    # The price level starts at this multiple of the goal.
    FIRST_LEVEL = 1e3
    # A step that gains this share of the squared violation has found its least.
    LEAST_GAIN = 1e-18
    # Multipliers must refute the constraints by this share of their size, which rounding cannot.
    REFUTATION = 1e-12
    # The amplitude of a first trial, which leaves room below the power limit; and a nudge off a saddle.
    FIRST_AMPLITUDE, NUDGE = 0.7, 0.1
    # A block with less power is tried at zero.
    IDLE_POWER = 1e-5


class Starts:
    # Newton's method is quick from a cold start up to this SNR. Above it, the power rises in these stages.
    COLD_SNR, STAGE_RATIO = 10**2.6, 10**1.2
    # If no listening antenna is nearer than this to the others' span, the first beams are good at any SNR.
    WELL_APART = 0.1
    # The amplitudes, against the noise, that move zero columns off their saddles: between stages, and warm.
    STAGE_NUDGE, WARM_NUDGE = 1e-2, 1e-4
    # The power of a stream that seems useless, against the best one's. It must be able to grow.
    FAINT = 1e-3
    # The share of the power that is spread over all directions, where the constraints ask for full rank.
    FILLING = 0.6
    # The power of a signal that only jams, against the best stream's.
    JAMMING = 0.3
    # Keeps the leakage matrix definite at any SNR, as a share of all gains.
    LEAST_NOISE = 1e-13
    # Up to this dimension, square factors cost little more than narrow ones.
    SQUARE_UP_TO = 6
    # Below 1, random starts favour a few signals, as most local optima do.
    CONCENTRATION = 0.5
    # A column below this amplitude is rounding.
    NO_STREAM = 1e-9
    # Rounds of adding missing streams beyond one for each dimension.
    WIDENINGS = 4
    # Rates this near to 0, as a share of all, are fading anyway, and are silenced together.
    FADING_RATE = 1e-6


class Multistart:
    # Random starts where the signals are nested, as in eq. 4: by default, and where each is dear.
    RANDOM, RANDOM_WHEN_DEAR = 10, 2
    # Between those, as many as have so many unknowns together.
    RANDOM_UNKNOWNS = 1000
    # Blocks x dimensions above which a start is dear.
    DEAR_SIZE = 256
    # Starts that give the relaxation's known signal to one block, and that share its total anew.
    MOST_HOSTS, RESHUFFLES = 8, 6
    # A problem too large to be batched takes one in so many of those.
    THINNING = 4
    # Where the local optima are choices of streams. With 10, one problem in 40 missed the best by over 1%.
    RANDOM_AMONG_STREAMS = 24
    # A heat compares starts after so many Newton steps. After 6, those that fall back to the leader still
    # lead.
    HEAT_STEPS, HEAT_ACCURACY = 16, 1e-4
    # The best few with different streams are climbed on, unless they trail the leader by this share.
    FINALISTS, HOPELESS = 2, 0.1
    # Enough to tell local optima apart. Only the winner is climbed to the last digit.
    FINAL_STEPS, FINAL_ACCURACY = 40, 1e-6
    # Rounds of adding, dropping or swapping one stream.
    ROUNDS = 8
    # A round screens this many moves at most. Large problems get fewer: the second number over blocks x n^3.
    MOVES, MOVES_WORK, LEAST_MOVES = 64, 5e5, 4
    # A stream counts as served if it has this share of all power, or its nodes hear it at this SNR.
    SERVED, HEARD = 1e-3, 0.1
    # Another start must gain this share to count as another local optimum.
    IMPROVEMENT = 1e-5
    # The numbers that a batch's largest array may hold, so that it stays near the cache.
    BATCH_NUMBERS = 400_000


class Screening:
    # Successive halving: the steps of each round, and how many of a problem's starts go on from it.
    ROUNDS = (6, 10), (12, 3)
    # The rounds end nearer to an optimum than a heat does, so a start that trails by this share is dropped.
    HOPELESS = 0.02
    # A negative rate counts this many times over; and after some steps of grace, its amplitude falls by this.
    JAMMING_PENALTY, GRACE, JAMMING_FALL = 2.0, 2, 0.5
    # The least price of power and of each limit, as shares of the whole; they keep the step bounded.
    LEAST_PRICE = 1e-3
    # A slack limit's multiplier falls by at most this factor a step, so that it can come back.
    FASTEST_FALL = 0.3
    # Keeps the cost definite against its own rounding.
    LEAST_COST = 1e-13
    # Shares fall by the factor e for each nat, divided by this, that a piece lies above the least.
    SHARPNESS = 3.0


class Cuts:
    """Cutting sets, for uncertain nodes."""

    # The share of the value that new cuts may still take: before other starts are tried, and at the end.
    COARSE_GAP, GAP = 3e-2, 5e-5
    # A search's first solve is as exact as this gap needs, and no more.
    FIRST_GAP = 1e-3
    # The last gap on Gaussian samples, whose own error is larger.
    GAUSSIAN_GAP = 1e-3
    # The last gap with an outage, for each antenna and rate, and at most. Closer cuts only fit the samples.
    OUTAGE_GAP, MOST_OUTAGE_GAP = 5e-4, 2e-2
    # A whole solve goes on to this share of the gap.
    ACCURACY = 0.3
    # The most whole solves, how many of the first also climb from cold, and the most quick rounds after each.
    WHOLE_SOLVES, COLD_ROUNDS, QUICK_ROUNDS = 12, 2, 30
    # A quick round takes at most so many Newton steps, until one gains this share of what the cuts took.
    STEPS, STEP_ACCURACY = 12, 0.05
    # While the cuts take more than this share, a round has fewer steps, since long ones only find new gaps.
    FAR, FAR_STEPS = 1e-2, 4
    # Quick rounds end once the cuts take only this share of the gap.
    BEFORE_WHOLE = 0.3
    # Every rate's loss counts with at least this share of the highest multiplier. So many nats are rounding.
    LEAST_WORTH, NO_LOSS = 1e-2, 1e-13
    # Samples for a mean: to compare starts, and to design on. Of a user's draws, up to the third are used.
    COARSE_SAMPLES, SAMPLES, MOST_DRAWS = 64, 1024, 4096
    # With 8 samples for each transmit antenna, a design loses over 1% on fresh ones.
    SAMPLES_AN_ANTENNA = 32
    # For an outage, as many as put so many beyond its level; but no more than have so many entries in all.
    COARSE_IN_OUTAGE, IN_OUTAGE, MOST_NUMBERS = 12, 205, 8_000_000
    # The most moves of the targets. Each aims above a target by the second share, and the third of the lack.
    CORRECTIONS, MARGIN, OVERSHOOT = 12, 1e-5, 0.02
    # A target that binds is moved again if its reported rate has this share to spare.
    SPARE = 1e-3


class Phases:
    """The phases of a surface."""

    # At each step of the phases, the covariances are found to this share of the value, in so many steps.
    ACCURACY, NEWTON_STEPS = 1e-9, 40
    # A climb ends when two steps in a row promise this share of `tol`, or after so many.
    AIM, MAX_STEPS = 0.2, 600
    # The steps that L-BFGS remembers; the share of its promise that a step must gain; and its most halvings.
    MEMORY, ACCEPTANCE, HALVINGS = 30, 1e-4, 8
    # At a kink: the most slopes that are mixed. Each is from a probe whose value is lower by a share between
    # the other two. Nearer, a solve keeps its old multipliers; and further, the slope is of somewhere else.
    RIDGE_SIDES, LEAST_RIDGE_DROP, RIDGE_DROP = 12, 1e-7, 1e-5
    # No step turns an element by more radians. An element's curvature is at least this share of the mean.
    LONGEST_TURN, LEAST_CURVATURE = 1.5, 0.1
    # A step's value is found to this share of what the step promises, rounded down to one of the others.
    INEXACT, ACCURACIES = 1e-2, (ACCURACY, 1e-7, 1e-5)
    # The starts that are screened, the steps remembered there, and the share that tells two apart.
    STARTS, SCREENING_MEMORY, SAME_START = 8, 8, 1e-4
    # The steps with each signal's power held; then free; and then for the finalists alone.
    SCREENING_STEPS = 10, 32, 80
    # A screening ends once no step promises this share of its value.
    SCREENING_ACCURACY = 1e-7
    # What a signal gets on top of its random share of the power; and the beams' curvature over the slopes.
    LEAST_SHARE, BEAM_CURVATURE = 0.1, 2.0
    # So few elements have more local optima, and get the second number of starts.
    FEW_ELEMENTS, STARTS_WHEN_FEW = 32, 32
    # The screened starts that are climbed from, unless the screening saw the whole problem at a low SNR.
    FINALISTS = 3
    # Starts are compared when their steps promise this share, and those that trail by the second are dropped.
    HEAT_ACCURACY, HOPELESS = 1e-3, 0.02
    # The most times that the order and the streams are chosen anew, each with another climb.
    ROUNDS = 6
    # With few bits: the common turns tried before rounding; and the random roundings of few elements,
    # of which a goal, being dearer, gets a quarter.
    TURNS, ROUNDINGS = 4, 64
    # The steps that an element tries each way; and the moves of one element that are solved for in a round.
    MOST_STEPS_EACH_WAY, NEIGHBOURS = 4, 24
