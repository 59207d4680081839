"""The colours of the figures and of the report.

The report gets every constant here: `DARK_GREY` is in `DATA.colours` for its scripts, and is
`--dark-grey` in its styles.
"""

# Okabe and Ito's colours, which can be told apart under each kind of colour blindness.
BLUE = "#0072B2"
SKY = "#56B4E9"
VERMILION = "#D55E00"
ORANGE = "#E69F00"
YELLOW = "#F0E442"

WHITE = "#ffffff"
INK = "#1a1a1a"
DARK_GREY = "#555555"  # remarks
GREY = "#8c8c8c"
LIGHT_GREY = "#a8a8a8"  # observations below the threshold
PALE = "#c9c9c9"
FAINT = "#dddddd"  # dividing lines, and squares without a value
