#pragma once

namespace qestim::detail {

struct JobNode;

/// Writes the job's choices in lower case, so that "DE" and "de" make one job: for the record, for
/// resuming, and for readers that look at a task before it is validated.
void lower_choices(JobNode& root);

}  // namespace qestim::detail
