#include "parallel.hpp"

#include <atomic>
#include <cstdlib>
#include <system_error>
#include <thread>

#ifdef __linux__
#include <sched.h>
#endif

namespace vection {
namespace {

bool has_second_core() {
  static const char* const limit = std::getenv("OMP_NUM_THREADS");  // the usual way to keep a library to one thread
  static const bool forbidden = limit && std::atoi(limit) == 1;
  if (forbidden) return false;
#ifdef __linux__
  if (cpu_set_t cores; sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores) > 1;
#endif
  return std::thread::hardware_concurrency() > 1;
}

struct Job {
  size_t count;
  const std::function<void(size_t)>& work;
  std::atomic<size_t> next = 0;

  void run() {
    for (size_t i; (i = next++) < count;) work(i);
  }
};

// One thread that joins in if it wakes in time. Nobody waits for it to, so a busy or forked machine loses nothing.
class Assistant {
  std::atomic<Job*> offered = nullptr;
  std::atomic<bool> engaged = false;
  std::atomic<int> finished = 0;  // the size that the system waits on directly

  void serve() {
#ifdef __linux__
    const sched_param priority = {};
    sched_setscheduler(0, SCHED_BATCH, &priority);  // so that waking it pushes no other thread off its core
#endif
    for (;;) {
      offered.wait(nullptr);
      if (Job* job = offered.exchange(nullptr)) job->run(), finished = 1, finished.notify_one();
    }
  }

 public:
  Assistant() {
    try {
      std::thread(&Assistant::serve, this).detach();
    } catch (const std::system_error&) {  // over a limit on threads: every offer then goes untaken
    }
  }

  void run(Job& job) {
    if (engaged.exchange(true)) return job.run();
    finished = 0, offered = &job, offered.notify_one();
    job.run();
    if (!offered.exchange(nullptr)) {
      for (int spins = 0; spins < 20000 && !finished;) ++spins;  // its last part ends sooner than a sleep would
      finished.wait(0);
    }
    engaged = false;
  }
};

}  // namespace

void share(size_t count, const std::function<void(size_t)>& work) {
  Job job{count, work};
  if (count < 2) return job.run();
  nb::gil_scoped_release released;
  if (!has_second_core()) return job.run();
  static Assistant* const assistant = new Assistant;  // never destroyed, since its thread lasts
  assistant->run(job);
}

}  // namespace vection
