// The thresholds of the methods, each with its reason.
// A program has unit noise and a largest weight of 1. A share is of the value, unless it says otherwise.
#pragma once

#include <cstdint>

#include "numerics/linalg.h"

namespace cvxsec::settings {

// Rounding

// Above this received power, a Cholesky factor of I + Y Y^H loses too many digits in the weak directions.
inline constexpr double kCholeskyLimit = 1e4;
// The rounding of a sum of log-dets, as a share of their sizes.
inline constexpr double kRounding = 1e3 * kEpsilon;
// A value that is a small difference of its terms is measured against this share of them.
inline constexpr double kLeastScale = 1e-6;
// Two values that differ by this share are one.
inline constexpr double kSameValue = 1e-9;
// A design may pass its limits by this share. The promise is 1e-7; the rest covers the way back to the user.
inline constexpr double kFeasible = 2e-8;
// Shrinking leaves the share of a violation that the beams do not cause. This many times are enough for 0.8.
inline constexpr Index kShrinks = 100;
// Below this, a logarithm or an inverse goes on along its tangent.
inline constexpr double kPole = 1e-12;

// The local methods

// Prices below this share of the value set the accuracy of a refinement, and of its damping.
inline constexpr double kSmallPrices = 0.01;
// The share of all prices that a direction without a price of its own pays in the metric.
inline constexpr double kMetricFloor = 0.1;
// To change a path's speed by all of it, or to move it by the second share of its reach, costs about the
// first share of all prices.
inline constexpr double kPathCurvature = 0.1, kPathScale = 0.03;
// A step is taken if it gains this share of its promise; else it is cut back, at most so many times.
inline constexpr double kAcceptance = 1e-3;
inline constexpr Index kCutbacks = 8;
// The steps that L-BFGS remembers, and those after which it renews its metric.
inline constexpr Index kMemory = 10, kRenewal = 6;
// Newton's damping stays within these. An indefinite system multiplies it by the third.
inline constexpr double kLeastDamping = 1e-13, kMostDamping = 1e12, kDampingRise = 5;
// Damping that had to rise above this shows a saddle, and not rounding.
inline constexpr double kSaddleDamping = 1e-9;
// A damped step hides up to this multiple of the damping in further gain, along flat directions.
inline constexpr double kHiddenGain = 1e3;
// A factorisation serves for further steps while each promises less than this share of the last.
inline constexpr double kChordContraction = 0.05;
// Real unknowns up to which a Cholesky factor is quickest, and up to which it replaces slow conjugate
// gradients.
inline constexpr Index kDenseSize = 130, kDenseFallbackSize = 1500;
// From this dimension, signals share a factor if their matrices differ by a low rank: at most a quarter of
// the dimension, and this. An update of a higher rank costs as much as a factor.
inline constexpr Index kSharedDimension = 24, kMostUpdateRank = 16;
// The metric need not be exact, so it takes a node's matrices as equal if they are within this share.
inline constexpr double kSameCurvature = 0.2;
// Conjugate gradients cut the squared residual by between these shares, more so near the optimum.
inline constexpr double kLeastForcing = 1e-7, kMostForcing = 0.03;
inline constexpr Index kMostProducts = 1000;
// With parameters, they also end at this share of a negligible gain, once they have taken so many products.
inline constexpr double kNegligibleResidual = 0.03;
inline constexpr Index kLeastProducts = 10;
// Parameters have directions that change nothing, and differences make those look curved. This damps them.
inline constexpr double kLeastHardwareDamping = 1e-6;
// Each parameter costs the Cholesky factor one product. Conjugate gradients beat more than the first number
// of them, and are given at least the second.
inline constexpr Index kFewParameters = 16, kFairProducts = 60;
// A direction of the parameters is stiff if a null curves it this many times as much as the metric says. Each
// costs about a product, so there may be only so many.
inline constexpr double kStiff = 30;
inline constexpr Index kMostStiff = 64;
// With parameters, a step is corrected up to so many times, while each leaves less than this share of its
// loss.
inline constexpr Index kCorrections = 6;
inline constexpr double kCorrectionFall = 0.9;
// A matrix cone with more rows costs more in a preconditioner than the products that it saves.
inline constexpr Index kMostRows = 300;
// Woodbury's identity needs each block well inside the definite ones: this is the least damping of its own.
inline constexpr double kLeastOwnDamping = 1e-5;

// So many first points of a path are all measured as designs, for its history; and ever fewer of the others.
inline constexpr Index kMeasuredSteps = 6;

// The multipliers

// A logarithm's penalty, which should be all but exact.
inline constexpr double kLogStiffness = 1e4;
// They move once a step leaves less to gain than this share of what their move would change.
inline constexpr double kInnerAccuracy = 0.3;
// Unless an error falls to this share at each move, its penalty grows by the factor, up to the cap.
inline constexpr double kWantedFall = 0.03, kPenaltyGrowth = 4, kMostPenalty = 1e10;
// L-BFGS knows less well what is left, and stiff penalties slow it. So it takes some steps between moves, and
// asks less of each.
inline constexpr Index kLeastInnerSteps = 3;
inline constexpr double kRoughFall = 0.5;
// After so many moves that do not halve the error, the cones cannot be met from here.
inline constexpr Index kStalls = 9;

// Streams

// A gradient may exceed its price by this share at a point that counts as stationary.
inline constexpr double kDominance = 1e-8;
// A new stream's size against the prices, which is enough to leave the saddle; and its most power.
inline constexpr double kLeastNewStream = 1e-5, kMostNewPower = 0.02;
// A factor at most doubles at a time, and gains so many more. Tied gradients would else fill a large array's.
inline constexpr Index kMostNewStreams = 8;
// The share of the value that silencing an idle signal may cost.
inline constexpr double kCostOfSilence = 1e-7;

// Balls

// A target's shortfall counts so many times as much as a share of the value, since power is steep in it.
inline constexpr double kShortfallWeight = 4;
// A penalty gives a new cut at once this share of the multipliers, or up to the second number times that.
inline constexpr double kLeastCutShare = 0.3, kCutShareRange = 3;
// The most steps on one set of cuts, of Newton and of L-BFGS. More only run into what the cuts leave open.
inline constexpr Index kNewtonStepsOnCuts = 2, kStepsOnCuts = 12;
// A local solve on fresh cuts has converged once a step leaves less than this share of the gap.
inline constexpr double kWithinGap = 0.1;
// Above so many log-dets in all groups, Newton's steps cost more than they save.
inline constexpr Index kMostMembers = 1000;

// How one local solve is run.
struct Effort {
  bool uses_newton;
  double accuracy;   // the share that a step must promise
  double violation;  // what may be left of each cone's and tie's error
  // The first penalties, over the likely multipliers. Stiff ones slow far steps, and trap them in poor
  // optima.
  double cone_stiffness, tie_stiffness;
  double damping;  // Newton's first
  Index steps;
  double gap;   // the share of the value that new cuts may still take
  double kink;  // a root is smoothed below this, and so is wrong by about the root of it
};

// A coarse solve tells local optima apart. The refinement gives the last digits, which the proof and the
// prices need.
inline constexpr Effort kCoarse{false, 1e-7, 1e-4, 0.3, 2, 0.1, 300, 1e-3, 1e-8};
inline constexpr Effort kStage{true, 1e-5, 1e-2, 8, 5, 0.1, 100, 1e-1, 1e-6};
inline constexpr Effort kRefinement{true, 1e-13, 1e-11, 30, 20, 1e-3, 300, 0, 1e-17};
// Cuts and samples have errors of their own, and no proof follows.
inline constexpr Effort kUncertainRefinement{true, 1e-9, 1e-6, 30, 20, 1e-3, 3000, 1e-5, 1e-12};
// Parameters bring long, flat valleys, in which Newton's steps are expensive; and no proof follows.
inline constexpr Effort kHardwareCoarse{false, 1e-7, 1e-4, 0.3, 2, 0.1, 600, 1e-3, 1e-8};
inline constexpr Effort kHardwareStage{false, 1e-5, 1e-2, 0.3, 2, 0.1, 300, 1e-3, 1e-8};
inline constexpr Effort kHardwareRefinement{true, 1e-9, 1e-9, 30, 20, 1e-3, 300, 0, 1e-17};
// The limits on a path's speed are far too stiff for L-BFGS.
inline constexpr Effort kPathCoarse{true, 1e-6, 1e-3, 30, 2, 1, 200, 1e-3, 1e-8};
inline constexpr Effort kPhaseOne{true, 1e-14, 1e-12, 1, 1, 0.1, 200, 0, 1e-17};

// What a coarse solve may pass its cones by, and still be near a design.
inline constexpr double kNear = 100 * kCoarse.violation;

// Starts

// A cold start is quick up to this SNR. Above it, the power rises in these stages.
inline constexpr double kColdSnr = 5000, kStageRatio = 16;
// The power of a stream that seems useless, against the best one's. It must be able to grow.
inline constexpr double kFaint = 1e-3;
// The share of the power that is spread over all directions, where the constraints ask for full rank.
inline constexpr double kFilling = 0.6;

// The share of the random starts that are blurred with noise.
inline constexpr double kBlurred = 0.33;
// A stream is on its way out if it has less than this SINR, and less than this share of the power.
inline constexpr double kServedSinr = 0.1, kServedPower = 0.01;

// The multistart search

// Starts that are solved side by side. It is fixed, so that the threads cannot change the answer.
inline constexpr Index kRound = 4;
// A coarse solve ends if this multiple of what its last steps promised would not bring it to the incumbent.
inline constexpr double kHope = 100;
// It is also allowed this multiple of what further streams have brought the incumbent.
inline constexpr double kWideningHope = 2;
// A coarse solve within this share of the incumbent has found the same optimum.
inline constexpr double kSameOptimum = 2e-5;
// The same, where parameters move the channels: their coarse solves creep, and end further from their optima.
inline constexpr double kSameSetting = 1e-4;
// A local solve takes about so many times the steps, if cuts or parameters move the terms.
inline constexpr double kSlowSolve = 10;
// The search ends once so many random starts have found the incumbent, or after the second number.
inline constexpr Index kRepeats = 6, kMostStarts = 48;
// Parameters have more local optima, and some of the best are rarely found.
inline constexpr Index kSettingRepeats = 8;
// While the best value has been reached only once, or by less than this share of the starts, up to so many
// searches run. Their seeds lie this far apart.
inline constexpr double kRareShare = 0.1;
inline constexpr Index kMostSearches = 4;
inline constexpr std::uint64_t kSeedStride = 0x9E3779B97F4A7C15;
// The multiplications of one evaluation, times the starts, that a problem may spend by default.
inline constexpr double kWork = 1e6;
// The most moves from one point; and the points' worth of moves that a search may make.
inline constexpr Index kMostMoves = 200, kOrigins = 4;
// A path's coarse solve costs as much as its refinement, so it gets one round of random starts.
// Each is the best of so many random paths, which cost about a Newton step each.
inline constexpr Index kPathStarts = kRound, kPathTrials = 8;
// If each stream earns this multiple of what it costs the others, one more start that agrees ends the search.
// At 1, that lost to the whole search on 1 of 68 problems; at this, on none.
inline constexpr double kUncontested = 1.3;
// Moves are also made from an optimum within this share of the incumbent.
inline constexpr double kRunnerUp = 0.03;
// Eavesdroppers and limits on the streams make local optima more and further apart, so both limits grow by
// this factor.
inline constexpr Index kRuggedReach = 3;
// So many orders are solved to the end. With ties, an early merit says little of which is best.
inline constexpr Index kUncutOrders = 24;
// The orders that are tried for each receiver. Up to 4 receivers, that is all of them.
inline constexpr Index kOrdersEach = 6;

// Grids

// Up to so many settings are all tried. Else there are so many dives, and as many starts at random settings.
inline constexpr double kMostSettings = 1024;
inline constexpr Index kDives = 8;
// The neighbours that are tried from each of those. The incumbent gets all that are affordable.
inline constexpr Index kNeighbours = 8;
// The settings from which a scan starts, unless the second number of them have found the incumbent.
inline constexpr Index kScans = 12, kScanRepeats = 3;

}  // namespace cvxsec::settings
