"""Tables and figures from run folders.

Each function takes a run or its folder, reads it a batch at a time, and returns a DataFrame.
Figures are in `pab_analysis.figures`, and whole reports in `pab_analysis.report`.
"""

from pab_analysis.accuracy import accuracy_by_repeat, accuracy_table, running_accuracy, scores
from pab_analysis.activity import event_counts, probe_bytes
from pab_analysis.comparison import compare_estimators, compare_runs
from pab_analysis.estimates import latest_estimates, path_history, path_truth
from pab_analysis.online import (
    failing_paths,
    online_by_repeat,
    online_table,
    paper_online_table,
    untested_counts,
)
from pab_analysis.predictions import calibration, holdout_by_repeat, holdout_table
from pab_analysis.source import find_runs
from pab_analysis.verdicts import path_verdicts, verdict_table

__all__ = [
    "accuracy_by_repeat",
    "accuracy_table",
    "calibration",
    "compare_estimators",
    "compare_runs",
    "event_counts",
    "failing_paths",
    "find_runs",
    "holdout_by_repeat",
    "holdout_table",
    "latest_estimates",
    "online_by_repeat",
    "online_table",
    "paper_online_table",
    "path_history",
    "path_truth",
    "path_verdicts",
    "probe_bytes",
    "running_accuracy",
    "scores",
    "untested_counts",
    "verdict_table",
]
