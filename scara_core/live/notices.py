"""Warnings about a trial that several commands give. They are safe to show to blinded staff."""

STOP_UNDONE = (
    "on the corrected data the trial would not have stopped when it did. The stop stands, "
    "unless it is lifted with `scara trial reopen`."
)
LOOK_CHANGED = (
    "on the data as since corrected or imported, the trial would have stopped at an earlier look, "
    "or for another reason, or closed other arms. No decision was changed. Tell the monitoring "
    "committee: `scara trial status --unblinded` names the look."
)
IS_BACKUP = "this file is a backup. The trial may have gone on since it was made."
FELL_BACK = "the fit is not usable, so this patient was allocated by the burn-in's ratio."
CLOCK_MOVED_BACK = (
    "this computer's clock is behind the time of the log's previous entry, which the log notes. "
    "Check the clock."
)
NOT_REPLAYED = (
    "the allocation rule does not give again the probabilities that it gave the last patient. "
    "It may draw random numbers, or keep a memory outside its state, which each command loses. "
    "Run `scara trial verify`, and have the rule mended."
)


def backup_refusal(path: object) -> str:
    return (
        f"{path} is a backup, and the trial may have gone on since it was made. Use "
        "the trial's own file or, if that is lost, run `scara trial recover` on this one."
    )
