"""Find moves that are too large for their neighbourhood, and the bad ticks among them."""

import numpy as np

# These values are judgements, which no benchmark measures.
NEIGHBOURS = 20  # moves either side that set the usual size
# A jump is this many usual moves, and at least 2%; in a very quiet market QUIET_MULTIPLE and 0.5% will do.
MULTIPLE, QUIET_MULTIPLE = 10, 40
FLOOR, QUIET_FLOOR = 0.02, 0.005
ALWAYS_A_JUMP = 0.4  # in log price: where bad ticks crowd, they are themselves the usual move
LONGEST_SPIKE, LONGEST_HUGE_SPIKE = 3, 10  # prices
LEFT_OVER = 0.25  # the share of a spike that may remain after the way back


def jump_sizes(moves: np.ndarray) -> np.ndarray:
    """Return each log return as a multiple of the smallest jump at its place, or 0 if it is too small to matter."""
    sizes, multiples = abs(moves), np.zeros(len(moves))
    moved = np.flatnonzero(sizes > 0)  # stale prices would make every move look large
    if len(moved) < 3:
        return sizes / ALWAYS_A_JUMP
    width = min(2 * NEIGHBOURS + 1, len(moved))
    windows = np.lib.stride_tricks.sliding_window_view(sizes[moved], width)
    places = np.flatnonzero(sizes[moved] > max(QUIET_FLOOR, min(FLOOR, np.median(sizes[moved]) * MULTIPLE / 2)))
    nearby = windows[np.clip(places - NEIGHBOURS, 0, len(windows) - 1)]
    usual = np.sort(nearby, axis=1)[:, (width - 1) // 2]
    smallest = np.maximum(MULTIPLE * usual, np.clip(QUIET_MULTIPLE * usual, QUIET_FLOOR, FLOOR))
    multiples[moved[places]] = sizes[moved[places]] / np.minimum(smallest, ALWAYS_A_JUMP)
    return multiples


def bad_ticks(prices: np.ndarray) -> np.ndarray:
    """Mark the prices of one series that jump away and straight back. Missing prices are passed over.

    A move that stays, however large, is no bad tick. Nor is the last price, whose sequel is unknown.
    """
    mask = np.zeros(len(prices), dtype=bool)
    rows = np.flatnonzero(prices > 0)
    log_prices = np.log(prices[rows])
    moves = np.diff(log_prices)
    sizes = jump_sizes(moves)
    free = 0  # the way back from one spike is not the start of the next
    for out in np.flatnonzero(sizes >= 1).tolist():
        if out < free:
            continue
        for back in range(out + 1, min(out + 1 + LONGEST_HUGE_SPIKE, len(moves))):
            # Markets do fall for days and rebound, so a spike of several prices must be twice as clear.
            height = min(abs(moves[out]), abs(moves[back]))
            brief = back - out <= LONGEST_SPIKE and min(sizes[out], sizes[back]) >= 2
            clear = back == out + 1 or brief or height > ALWAYS_A_JUMP
            if clear and abs(log_prices[back + 1] - log_prices[out]) < LEFT_OVER * height:
                mask[rows[out + 1 : back + 1]] = True
                free = back + 1
                break
    return mask
