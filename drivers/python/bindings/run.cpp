// The job runner, for Python.

#include <nanobind/stl/filesystem.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <iostream>
#include <sstream>

#include "core/numerics/blas_threads.hpp"
#include "core/numerics/error.hpp"
#include "drivers/python/bindings/document.hpp"
#include "drivers/run/runner.hpp"

namespace qestim::detail {
namespace {

/// Taking the GIL from a busy thread costs 5 ms.
constexpr double kSecondsBetweenSignalChecks = 0.2;

/// The interpreter as a run sees it, which has released the GIL: a stream for its progress, and the
/// source of requests to stop. An exception of a signal handler or of the stream is such a request.
class InterpreterLink final : public std::stringbuf {
 public:
  explicit InterpreterLink(nb::callable write) : write_(std::move(write)) {}

  bool should_stop() {
    if (since_check_.seconds() >= kSecondsBetweenSignalChecks) check_signals();
    return raised_.is_valid();
  }

  void check_signals() {
    in_python([] {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
    });
    since_check_ = {};
  }

  /// The first exception, or None.
  [[nodiscard]] nb::object raised() const { return raised_.is_valid() ? raised_ : nb::none(); }

 private:
  int sync() override {
    const std::string text = str();
    str({});
    in_python([&] { write_(nb::bytes(text.data(), text.size())); });
    return 0;
  }

  template <class Work>
  void in_python(const Work& work) {
    const nb::gil_scoped_acquire acquired;
    try {
      work();
    } catch (const nb::python_error& error) {
      if (!raised_.is_valid()) raised_ = nb::borrow(error.value());
    }
  }

  nb::callable write_;
  nb::object raised_;
  Stopwatch since_check_;
};

RunOutcome run_or_end_launch(const World& world, const JobRequest& request, Console& console,
                             bool is_in_step) try {
  const HeldBlasThreads threads;
  Dialogue dialogue(/*stdout_is_taken=*/false, is_in_step);
  return run_job(world, request, console, dialogue);
} catch (const InputError&) {
  throw;
} catch (const RunError&) {
  throw;
} catch (const std::exception& error) {
  // The other ranks know nothing of this one, and would wait for ever.
  if (world.size() > 1) {
    std::cerr << "qestim, on rank " << world.rank() << ": " << error.what() << '\n';
    world.abort(1);
  }
  throw;
}

nb::tuple run_for_python(const World& world, JobRequest request, Console::Style style,
                         nb::callable write, bool is_in_step) {
  InterpreterLink link(std::move(write));
  request.catch_signals = false;
  request.should_stop = [&link] { return link.should_stop(); };
  RunOutcome outcome;
  {
    const nb::gil_scoped_release released;
    std::ostream stream(&link);
    Console console(stream, style);
    outcome = run_or_end_launch(world, request, console, is_in_step);
  }
  // A second Ctrl-C, while the run wound down, must not cost its results.
  link.check_signals();
  return nb::make_tuple(nb::bytes(outcome.record.data(), outcome.record.size()),
                        nb::bytes(outcome.error.data(), outcome.error.size()), link.raised());
}

}  // namespace

void bind_run(nb::module_& module) {
  nb::enum_<Console::Style>(module, "Style")
      .value("BAR", Console::Style::kBar)
      .value("LOG", Console::Style::kLog)
      .value("QUIET", Console::Style::kQuiet);
  nb::class_<JobRequest>(module, "Request")
      .def(nb::init<>())
      .def_rw("file", &JobRequest::file)
      .def_rw("changes", &JobRequest::changes)
      .def_rw("folder", &JobRequest::folder)
      .def_rw("force", &JobRequest::force)
      .def_rw("resume", &JobRequest::resume)
      .def_rw("time_limit", &JobRequest::time_limit)
      .def_rw("checkpoint_every", &JobRequest::checkpoint_every)
      .def("set_job", [](JobRequest& request, const nb::dict& tables, const nb::dict& arrays,
                         const nb::list& factors) {
        request.document = document_from_python(request.file.string(), tables, arrays, factors);
      });
  module.def("style_of_stderr", &style_of_stderr);
  module.def("run", &run_for_python);
}

}  // namespace qestim::detail
