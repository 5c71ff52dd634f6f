// The deadline, interruptions, and the sharing of tasks among threads.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>
#include <utility>

#include "numerics/linalg.h"

namespace cvxsec {

class Clock {
 public:
  // `poll` is called now and then, on the thread that made the clock. It ends all work by throwing.
  Clock(double limit, std::function<void()> poll) : limit_(limit), poll_(std::move(poll)) {}

  [[nodiscard]] double seconds() const {
    return std::chrono::duration<double>(Steady::now() - start_).count();
  }
  // Whether the limit, and so many seconds more, have passed. Throws if the work was interrupted.
  bool is_late(double grace = 0);
  // Calls task(index, worker) for each index below `tasks`, on up to `threads` threads.
  void share(Index tasks, Index threads, const std::function<void(Index, Index)>& task);

 private:
  using Steady = std::chrono::steady_clock;

  double limit_;
  std::function<void()> poll_;
  Steady::time_point start_ = Steady::now();
  std::thread::id owner_ = std::this_thread::get_id();
  double last_poll_ = 0;
  std::atomic<bool> is_cancelled_{false};
};

}  // namespace cvxsec
