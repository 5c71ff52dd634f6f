#include "numerics/clock.h"

#include <algorithm>
#include <cfenv>
#include <exception>
#include <future>
#include <vector>

namespace cvxsec {
namespace {

// Often enough for Ctrl-C to feel prompt, and rarely enough to cost nothing.
constexpr double kPollSeconds = 0.05;

// Ends a task because another has failed.
struct Cancelled : std::exception {};

}  // namespace

bool Clock::is_late(double grace) {
  if (is_cancelled_) throw Cancelled();
  const double now = seconds();
  if (std::this_thread::get_id() == owner_ && now > last_poll_ + kPollSeconds) {
    last_poll_ = now;
    poll_();
  }
  return now >= limit_ + grace;
}

// The threads last only for the call, so a forked process inherits none.
void Clock::share(Index tasks, Index threads, const std::function<void(Index, Index)>& task) {
  std::atomic<Index> next{0};
  std::vector<std::exception_ptr> errors(std::max<Index>(std::min(threads, tasks), 1));
  const auto guarded = [&](Index worker, const auto& work) {
    try {
      work();
    } catch (const Cancelled&) {
      is_cancelled_ = true;
    } catch (...) {
      errors[worker] = std::current_exception();
      is_cancelled_ = true;
    }
  };
  const auto take_tasks = [&](Index worker) {
    guarded(worker, [&] {
      for (Index index = next++; index < tasks; index = next++) task(index, worker);
    });
  };
  // On Windows a new thread has another precision of the x87 unit, in which MinGW computes logarithms.
  std::fenv_t environment{};
  if (count(errors) > 1) std::fegetenv(&environment);
  const auto help = [&](Index worker) {
    std::fesetenv(&environment);
    take_tasks(worker);
  };
  std::vector<std::future<void>> helpers;
  for (Index worker = 1; worker < count(errors); ++worker) {
    helpers.push_back(std::async(std::launch::async, help, worker));
  }
  take_tasks(0);
  for (auto& helper : helpers) {
    while (helper.wait_for(std::chrono::duration<double>(kPollSeconds)) != std::future_status::ready) {
      guarded(0, [&] { is_late(); });
    }
  }
  for (const std::exception_ptr& error : errors) {
    if (error) std::rethrow_exception(error);
  }
  if (is_cancelled_) throw Cancelled();
}

}  // namespace cvxsec
