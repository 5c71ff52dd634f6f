// Changes of the factors' columns. A missing stream is a saddle, with a gradient of zero, so no local method
// finds it; and one that has faded only slows them.
#pragma once

#include <vector>

#include "local/metric.h"

namespace cvxsec {

// The least of each rate's pieces.
Vector rates_at(const Program& program, const Evaluation& at);
Index senders(const Program& program, const Point& point);
bool sends(const Program& program, const Point& point, Index signal);
// The power that the signal had goes to the slack.
Point without_signal(const Program& program, const Point& point, Index signal);

// The next three take a differentiated evaluation, and leave one.

// Drops the columns that count for less than this share of the prices.
void drop_faded_streams(Merit& merit, Metric& metric, Evaluation& at, double share);
// Adds columns where a gradient exceeds its price by more than this share (the Burer-Monteiro staircase), but
// not to `closed` signals. Says if it did.
bool add_missing_streams(Merit& merit, Evaluation& at, const std::vector<bool>& closed, double share);
// The same for the slack alone, which is missing where power has a negative price.
bool add_missing_slack(Merit& merit, Evaluation& at, double share);

}  // namespace cvxsec
