// Builds one pair's page: its status, numbers and pictures, and commands to explore it further.

// Quotes a word for a POSIX shell, as Python's shlex does.
const quoted = (word) => (/^[\w:./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`);

const commandLine = (name, rest) => html("code", { class: "command" }, `tailpipe ${name} ${DATA.store} ${rest}`);
const command = (name, { pair }, rest = "") =>
  commandLine(name, `--pair${pair.startsWith("-") ? "=" : " "}${quoted(pair)}${rest}`);

const lastWindowFlag = ROLLING ? ` --window ${DATA.windows.at(-1)}` : "";
const withFlags = (text) => splitBy(text, FLAG_OR_DATE, (flag) => html("code", {}, flag));
const notInThisFile = (pair) =>
  html("p", { class: "notice" }, "This report does not include that pair. If the store has it, run ", command("report", { pair }));

function curveRemark({ members }, { returnCurve }) {
  const names = `${members.some((name) => name.startsWith("-")) ? "-- " : ""}${members.map(quoted).join(" ")}`;
  const line = commandLine("curve", `--${DATA.dated ? "years" : "rows"} N ${names}`);
  if (!returnCurve) return remark("Draw the return curve: ", line);
  const spells = html("code", {}, "--by spells");
  return remark(`Return curve: ${returnCurve.counting} Draw it for another period, or with `, spells, ": ", line);
}

// A store of an older format lacks some intervals.
const withInterval = (cell, name) =>
  twoDecimals(cell[name]) + (hasInterval(cell, name) ? ` (95%: ${intervalText(cell, name, twoDecimals)})` : "");

function estimateList(row) {
  const entry = (column) => [
    html("dt", { title: column.meaning }, column.title),
    html("dd", {}, column.kind === "coefficient" ? withInterval(row, column.name) : columnText(column, row)),
  ];
  return html("dl", {}, DATA.cellColumns.filter((column) => column.on_pair_page && row[column.name] !== null).map(entry));
}

function lastWindow(row, detail) {
  const { cloud } = detail,
    hasLevel = row.selected_quantile !== null;
  const drawn = hasPath(row.status) && detail.mean_pvalue;
  const leftOut = drawn || !hasPath(row.status) ? "scatter plots" : "pictures";
  const isPair = row.members.length === 2,
    cdf = isPair ? detail.angular_cdf : cloud?.cdf;
  const cdfs = hasLevel ? cdf && [[level(row.selected_quantile), cdf]] : cloud?.cdfs;
  return [
    answers(row, detail.largest),
    row.note && html("p", { class: "notice" }, row.note),
    figures(drawn && pathPicture(row, detail), estimateList(row)),
    [row.status, ...flagsOf(row)].map((name) =>
      html("p", {}, tag(name), `${DATA.advice[name].meaning} `, withFlags(DATA.advice[name].next_step)),
    ),
    figures(
      cloud && (isPair ? scatterPicture : stripsPicture)(row, cloud),
      detail.returnCurve && returnCurvePicture(row, detail.returnCurve, cloud),
      detail.pairwise && pairwisePicture(detail.pairwise),
      cloud && polarPicture(row, cloud),
      drawn && isPair && chiPicture(row, detail.chi_by_level),
      drawn && cdfs && cdfPicture(row, cdfs),
      drawn && isPair && hasLevel && densityPicture(row, detail.angular_density),
      drawn && detail.pickands[0] !== null && pickandsPicture(row, detail.pickands),
    ),
    !isPair &&
      cloud &&
      remark("These pictures show the largest share of any member. The store's angular_cdf is of the first member's share."),
    cloud === undefined && remark(`To keep this file small, this pair's ${leftOut} are left out.`),
    remark("Draw the full diagnostic: ", command("plot", row, lastWindowFlag)),
    hasPath(row.status) && isPair && curveRemark(row, detail),
    hasPath(row.status) && remark("Choose another level Q: ", command("reselect", row, `${lastWindowFlag} --level Q`)),
  ];
}

// Says what a pair's numbers were in an earlier window, and draws its path there.
function earlierWindow(row, history, place) {
  const inFull = command("plot", row, ` --window ${DATA.windows[place]}`);
  if (!history) return remark("To keep this file small, its earlier windows are left out: ", inFull);
  const cell = Object.fromEntries(Object.entries(history).map(([name, values]) => [name, values[place]]));
  const status = DATA.statuses[cell.status];
  const parts = [
    cell.chi_common !== null && `χ was ${withInterval(cell, "chi_common")}`,
    cell.selected_quantile === null ? "there was no level" : `the level was ${level(cell.selected_quantile)}`,
  ];
  const tags = [status, ...flagsOf(cell)].map(tag);
  return [
    html("p", { class: "answer" }, `In joint ${WORDS.shortTail}, ${parts.filter(Boolean).join(" and ")}. `, tags),
    cell.mean_pvalue && hasPath(status) && pathPicture(cell, cell),
    remark("Draw the full diagnostic: ", inFull),
  ];
}

function overTime(row, history, alerts, place) {
  if (!history) return remark("To keep this file small, its history is left out: ", command("plot", row));
  return [
    figures(
      row.members.length === 2 && chiHistoryPicture(row, history, alerts, place),
      levelHistoryPicture(row, history, alerts, place),
    ),
    history.mean_pvalue
      ? pathHistoryPicture(history, (chosen) => openPair(row, DATA.windows[chosen]))
      : remark("To keep this file small, its earlier paths are left out: ", command("plot", row)),
  ];
}

// Builds the page, which opens with the window at this place. Only the last window has all the pictures.
function diagnostic(row, detail, place) {
  if (!ROLLING) return lastWindow(row, detail);
  const alerts = DATA.alerts.filter((alert) => rowsOf(alert).includes(row.index));
  const titled = (title, some) => some.length > 0 && [html("h3", {}, title), alertList(some, row)];
  const [since, within] = [true, false].map((late) => alerts.filter((one) => one.window === place && one.late === late));
  const opening = [
    titled("Since the last window", since),
    html("h3", {}, `Window ending ${DATA.windows[place]}`),
    within.length > 0 && alertList(within, row),
  ];
  const history = [html("h3", {}, "Over time"), overTime(row, detail.history, alerts, place)];
  const listed = titled(`Alerts (${whole(alerts.length)})`, alerts);
  if (place === LAST_WINDOW) return [opening, lastWindow(row, detail), history, listed];
  const latest = [html("h3", {}, `The last window, ending ${DATA.windows.at(-1)}`), lastWindow(row, detail)];
  return [opening, earlierWindow(row, detail.history, place), history, latest, listed];
}
