"""From a study to its tables: the plan, its tasks, and the work that they do."""
