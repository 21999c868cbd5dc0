#include "parallel/launch.hpp"

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <optional>
#include <sstream>

#include "parallel/mpi_calls.hpp"

namespace qestim::detail {
namespace {

/// Open MPI's launcher, PMIx (srun --mpi=pmix) and PMI (MPICH, Intel MPI, Cray) each leave a mark.
bool started_by_launcher() {
  return std::ranges::any_of(std::array{"OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"},
                             [](const char* name) { return std::getenv(name) != nullptr; });
}

/// True also once it has ended, as it cannot start twice.
bool mpi_has_started() {
  int started = 0;
  check_mpi(MPI_Initialized(&started), "MPI_Initialized");
  return started != 0;
}

void start_mpi() {
  // MPICH takes USR1 for itself, but that is how a batch system asks a run to save and stop.
  struct sigaction on_usr1 {};
  ::sigaction(SIGUSR1, nullptr, &on_usr1);
  // Other threads, such as that of the folder's lock, never call MPI.
  int provided = 0;
  const int code = MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  ::sigaction(SIGUSR1, &on_usr1, nullptr);
  check_mpi(code, "MPI_Init_thread");
}

/// There is nobody to report to, and the results are written by now.
void end_mpi() {
  if (mpi_is_running()) static_cast<void>(MPI_Finalize());
}

/// Sets a variable, or with a null `value` hides it, while it lives.
class PassingVariable {
 public:
  PassingVariable(const char* name, const char* value) : name_(name) {
    if (const char* earlier = std::getenv(name)) earlier_ = earlier;
    assign(value);
  }
  ~PassingVariable() { assign(earlier_ ? earlier_->c_str() : nullptr); }
  PassingVariable(const PassingVariable&) = delete;
  PassingVariable& operator=(const PassingVariable&) = delete;

 private:
  void assign(const char* value) const {
    static_cast<void>(value != nullptr ? ::setenv(name_, value, 1) : ::unsetenv(name_));
  }

  const char* name_;
  std::optional<std::string> earlier_;
};

}  // namespace

MpiSession::MpiSession() {
  if (!started_by_launcher() || mpi_has_started()) return;
  start_mpi();
  started_ = true;
}

MpiSession::~MpiSession() {
  if (started_) end_mpi();
}

void start_lone_mpi() {
  if (mpi_is_running()) return;
  if (mpi_has_started()) throw RunError("PETSc needs MPI, which this program has already ended");
  // A lone process needs neither Open MPI's daemon nor a search for networks. Within a step of
  // SLURM, Open MPI would look for a PMI plugin, and abort. All lone processes of a machine would
  // share one session folder, which any that ends removes under another that starts.
  const std::array<PassingVariable, 5> alone{{{"OMPI_MCA_ess_singleton_isolated", "1"},
                                              {"OMPI_MCA_orte_create_session_dirs", "0"},
                                              {"OMPI_MCA_pml", "ob1"},
                                              {"OMPI_MCA_btl", "self"},
                                              {"SLURM_NODELIST", nullptr}}};
  start_mpi();
  static_cast<void>(std::atexit(end_mpi));
}

std::string mpi_name() {
  std::array<char, MPI_MAX_LIBRARY_VERSION_STRING> text{};
  int length = 0;
  check_mpi(MPI_Get_library_version(text.data(), &length), "MPI_Get_library_version");
  const std::string all = text.data();
  std::istringstream words(all.substr(0, all.find_first_of(",\n")));
  std::string name;
  for (std::string word; words >> word;) {
    if (word != "Version:") name += (name.empty() ? "" : " ") + word;
  }
  return name;
}

}  // namespace qestim::detail
