"""Running a comparison's fits so that each method fails alone."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from vcm_bridge.evaluation.compare.trials import HeldOutFit, Outcome, Trial, WholeFit
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import INTERRUPTED, Lost, Task
from vcm_bridge.methods.attempt import Attempt
from vcm_bridge.methods.protocol import language_of
from vcm_bridge.progress import Progress, showing_progress


def run_trials(
    trials: Sequence[Trial], jobs: int, scheduler: Any, progress: Progress | None
) -> dict[Trial, Outcome]:
    """The outcome of each fit that was started; a method that fails starts no more.

    Ctrl-C fails the method that has been running longest. Twice in quick succession, it is raised.
    """
    tasks = {Task(one, one.entrant.label, language_of(one.entrant.method)): one for one in trials}
    totals, done = Counter(one.entrant.label for one in trials), Counter[str]()
    outcomes: dict[Trial, Outcome] = {}
    with (
        Execution(list(tasks), jobs, scheduler, skip_on_ctrl_c=True) as execution,
        showing_progress("Fits", progress) as update,
    ):
        for label, total in totals.items():
            update(label, 0, total)
        for task, result in execution:
            trial = tasks[task]
            label, lost = trial.entrant.label, isinstance(result, Lost)
            outcomes[trial] = Outcome(Attempt("failed", result.message)) if lost else result
            done[label] += 1
            # A method that cannot forecast keeps its other score.
            spared = isinstance(trial, HeldOutFit) and trial.score == "forecast"
            if outcomes[trial].attempt.status != "ok" and (not spared or result is INTERRUPTED):
                # Folds still under way can add nothing to a method that cannot fit the whole.
                execution.drop(label, running_too=isinstance(trial, WholeFit))
                totals[label] = 0
            update(label, done[label], max(totals[label], done[label]))
    return outcomes
