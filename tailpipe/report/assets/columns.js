// The columns of the table of pairs and of the table of series.

const flagMark = (flag) => html("b", { title: DATA.advice[flag].meaning }, ` ${DATA.advice[flag].mark}`);
const numeric = (title, name, show, help) => ({
  title,
  help,
  number: true,
  value: (row) => row[name],
  show: (row) => show(row[name]),
});
const interval = (title, name, show, help) => ({
  title,
  help: `${help}; sorts by width`,
  value: (row) => (row[`${name}_lower`] === null ? null : row[`${name}_upper`] - row[`${name}_lower`]),
  show: (row) => between(row[`${name}_lower`], row[`${name}_upper`], show),
});
const startMark = (row) => html("b", { title: `starts from level ${level(row.chance_level)}` }, "~ ");
// A column with a line for each member. Those of a larger group are on its own page.
const byMember = (title, name, help, show) => ({
  title,
  help: `${help}; sorts by the first member`,
  value: (row) => row[name],
  show: (row) => {
    if (row[name] === null) return "–";
    if (row.members.length > 3) return `${row.members.length} members`;
    return row.members.map((_, member) => html("div", {}, show(row, member)));
  },
});
const PAIR_COLUMNS = [
  {
    title: "Pair",
    help: "its members",
    value: (row) => row.pair,
    show: (row) => html("a", { href: address(row), title: row.pair }, row.label),
  },
  numeric(`χ at ${DATA.chiLevel}`, "chi_common", twoDecimals, "χ at the common level: compare pairs by this"),
  {
    ...numeric("Chance at 1%", "chance_0.99", percent, `every member in its own ${WORDS.extremes["0.99"]}`),
    show: (row) => [row.starts_elsewhere && startMark(row), percent(row["chance_0.99"])],
  },
  {
    title: "90% interval",
    help: "of the chance; sorts by its upper end",
    value: (row) => row["chance_upper_0.99"],
    show: (row) => chanceInterval(row, "0.99"),
  },
  numeric("Seen", "chance_observed_0.99", whole, "observations in which it happened"),
  numeric("At 0.1%", "chance_0.999", percent, `every member in its own ${WORDS.extremes["0.999"]}`),
  byMember("Threshold", "threshold_value_1", WORDS.threshold, (row, member) => row.thresholds[member]),
  {
    title: "Status",
    help: "the outcome, and how far to trust the level",
    value: (row) => row.status + (row.fragile ? " fragile" : ""),
    show: (row) => [row.status, ...flagsOf(row, "selected_quantile")].map(tag),
  },
  numeric("n", "n_obs", whole, "observations"),
  numeric("Level", "selected_quantile", level, "the share of observations that count as exceedances"),
  DATA.seeded && interval("Seed range", "selected", level, "where 90% of seeds would put the level, and no confidence interval"),
  {
    ...numeric(
      "η",
      "eta",
      twoDecimals,
      `below 1 the dependence fades further out; ` +
        `${DATA.advice.overstates_risk.mark} marks where joint_probability may be too high`,
    ),
    number: false,
    show: (row) => [twoDecimals(row.eta), flagsOf(row, "eta").map(flagMark)],
  },
  byMember("Tail shape", "tail_shape_1", "with its 95% interval: above 0 is heavy, below 0 bounded", shapeText),
  numeric("Alerts", "alerts", whole, "alerts in all windows"),
].filter((column) => column && ROWS.some((row) => (column.value(row) ?? null) !== null));

const named = (title, name, help, show) => ({ title, help, value: (row) => row[name], show });
const closestPair = ({ series, closest }) => ROW_OF.get(`${series}:${closest}`) ?? ROW_OF.get(`${closest}:${series}`);
const SERIES_COLUMNS = [
  named("Series", "series", "its name", (row) => html("a", { href: "#pairs" }, shortened(row.series, 30))),
  numeric("Mean χ", "chi", twoDecimals, "over its pairs"),
  named("Closest", "closest", "the partner with the highest χ", (row) => {
    const name = shortened(row.closest, 30);
    return closestPair(row) ? html("a", { href: address(closestPair(row)) }, name) : name;
  }),
  numeric("Their χ", "closest_chi", twoDecimals, "with that partner"),
  numeric("Their chance at 1%", "closest_chance", percent, `both in their own ${WORDS.extremes["0.99"]}`),
  numeric("Seen", "closest_seen", whole, "observations in which it happened"),
  numeric("Median level", "level", level, "over its pairs that have one"),
  numeric("Pairs", "pairs", whole, "that it is a member of"),
];
