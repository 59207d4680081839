"""The outcomes that a cell can have."""

from enum import IntEnum

from tailpipe.errors import InputError


class Status(IntEnum):
    """The outcome of a cell. A result's `status` variable holds these numbers, and `status_name` the words.

    Attributes
    ----------
    pending
        The cell has not been computed yet.
    selected
        A level inside the grid was chosen.
    grid_limit
        The last level of the grid was chosen, so the tail may extend to larger levels.
    no_threshold
        The rule found no level above which radius and angle are independent.
    too_few
        The members have too few observations in common.
    degenerate
        The tail has too many tied values to be tested.
    failed
        Computing the cell raised an error, which its `note` holds.

    Examples
    --------
    >>> tailpipe.Status(3).name
    'no_threshold'
    """

    pending = 0
    selected = 1
    grid_limit = 2
    no_threshold = 3
    too_few = 4
    degenerate = 5
    failed = 6


UNFINISHED = (Status.pending, Status.failed)
WITH_LEVEL = (Status.selected, Status.grid_limit)
WITH_PATH = (*WITH_LEVEL, Status.no_threshold)


class UntestableCell(InputError):
    """A cell's data cannot be tested, so the cell has no path. This is an expected outcome, not a bug."""

    def __init__(self, status: Status, note: str) -> None:
        super().__init__(note)
        self.status = status
