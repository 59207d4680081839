// The table of pairs. Only one page of rows is in the document, however many there are.

const PAGE_ROWS = 100;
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
const COLUMNS = [
  {
    title: "Pair",
    help: "its members",
    value: (row) => row.pair,
    show: (row) => html("a", { href: address(row), title: row.pair }, row.label),
  },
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
  interval("Seed range", "selected", level, "where 90% of seeds would put the level, and no confidence interval"),
  numeric(`χ at ${DATA.chiLevel}`, "chi_common", twoDecimals, "χ at the common level: compare pairs by this"),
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
].filter((column) => ROWS.some((row) => (column.value(row) ?? null) !== null));

const view = { rows: ROWS, page: 0, column: null, direction: 1 };
const collator = new Intl.Collator("en", { numeric: true });

function compare(first, second) {
  const [a, b] = [view.column.value(first), view.column.value(second)];
  if (a === null || b === null) return (a === null) - (b === null); // what is missing goes last either way
  return view.direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
}

function refresh() {
  const words = byId("filter").value.toLowerCase().split(/\s+/),
    outcome = byId("outcome").value;
  const named = (row) => words.every((word) => row.pair.toLowerCase().includes(word));
  view.rows = ROWS.filter((row) => named(row) && (!outcome || row.status === outcome || row[outcome]));
  if (view.column) view.rows.sort(compare);
  showPage(0);
}

function showPage(page) {
  view.page = page;
  const first = page * PAGE_ROWS,
    shown = view.rows.slice(first, first + PAGE_ROWS),
    paged = view.rows.length > PAGE_ROWS;
  const field = (column, row) => html("td", { class: column.number ? "number" : "" }, column.show(row));
  const line = (row) =>
    html(
      "tr",
      { title: row.note, click: ({ target }) => target.closest("a") || openPair(row) },
      COLUMNS.map((column) => field(column, row)),
    );
  byId("table").tBodies[0].replaceChildren(...shown.map(line));
  byId("count").textContent =
    `${whole(view.rows.length)} of ${whole(ROWS.length)} pairs` +
    (paged ? `, rows ${whole(first + 1)} to ${whole(first + shown.length)}` : "");
  Object.assign(byId("earlier"), { hidden: !paged, disabled: page === 0 });
  Object.assign(byId("later"), { hidden: !paged, disabled: first + PAGE_ROWS >= view.rows.length });
}

function startTable() {
  const headers = COLUMNS.map((column, place) => {
    const click = () => {
      view.direction = view.column === column ? -view.direction : 1;
      view.column = column;
      headers.forEach((header) => header.removeAttribute("aria-sort"));
      headers[place].setAttribute("aria-sort", view.direction > 0 ? "ascending" : "descending");
      refresh();
    };
    return html(
      "th",
      { class: column.number ? "number" : "", title: column.help, click },
      html("button", { type: "button" }, column.title),
    );
  });
  byId("table").tHead.rows[0].append(...headers);
  for (const id of ["filter", "outcome"]) byId(id).addEventListener("input", refresh);
  byId("earlier").addEventListener("click", () => showPage(view.page - 1));
  byId("later").addEventListener("click", () => showPage(view.page + 1));
  refresh();
}
