// Builds one pair's page: its status, numbers and pictures, and commands to explore it further.

const figures = (...children) => html("div", { class: "figures" }, children);
const remark = (...children) => html("p", { class: "remark" }, children);

// Writes a tailpipe command for this pair, quoted for a shell.
function command(name, row, rest = "") {
  const [mark, inner] = DATA.windows_shell ? ['"', '""'] : ["'", `'"'"'`];
  const quoted = /^[\w:./-]+$/.test(row.pair) ? row.pair : mark + row.pair.replaceAll(mark, inner) + mark;
  return html(
    "code",
    { class: "command" },
    `tailpipe ${name} ${DATA.store} --pair${row.pair.startsWith("-") ? "=" : " "}${quoted}${rest}`,
  );
}

function facts(row, largest) {
  const withInterval = (name) =>
    `${fixed(row[name], 2)} (95%: ${between(row[`${name}_lower`], row[`${name}_upper`], (end) => fixed(end, 2))})`;
  const entries = [
    row.n_obs !== null && ["Observations", whole(row.n_obs)],
    row.selected_quantile !== null && ["Level", level(row.selected_quantile)],
    row.threshold !== null && ["Exceedances", `${whole(row.n_exceedances)}, from radius ${radius(row.threshold)}`],
    row.n_clusters !== null && ["Clusters", `${whole(row.n_clusters)} episodes in time`],
    row.extremal_index !== null && ["Extremal index", `${twoDecimals(row.extremal_index)} (1 if exceedances come alone)`],
    row.chi !== null && ["χ at that level", withInterval("chi")],
    row.chi_common !== null && [`χ at level ${DATA.chiLevel}`, withInterval("chi_common")],
    row.eta !== null && ["η", fixed(row.eta, 2)],
    row.threshold !== null && [
      DATA.dated ? "Largest on" : "Largest in rows",
      largest.map((time) => [html("code", {}, time), " "]),
    ],
  ];
  return html(
    "dl",
    {},
    entries.filter(Boolean).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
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
    answers(row),
    [row.status, ...flagsOf(row)].map((name) =>
      html("p", {}, tag(name), `${DATA.advice[name].meaning} ${DATA.advice[name].next_step}`),
    ),
    row.note && html("p", { class: "notice" }, row.note),
    figures(drawn && pathPicture(row, detail), facts(row, detail.largest)),
    figures(
      cloud && (isPair ? scatterPicture : stripsPicture)(row, cloud),
      detail.pairwise && pairwisePicture(detail.pairwise),
      cloud && polarPicture(row, cloud),
      drawn && isPair && chiPicture(row, detail.chi_by_level),
      drawn && cdfs && cdfPicture(row, cdfs),
      drawn && isPair && hasLevel && densityPicture(row, detail.angular_density),
      drawn && detail.pickands[0] !== null && pickandsPicture(row, detail.pickands),
    ),
    cloud === undefined && remark(`To keep this file small, this pair's ${leftOut} are left out.`),
    remark("Draw it in full: ", command("plot", row, ROLLING ? ` --window ${DATA.windows.at(-1)}` : "")),
    hasPath(row.status) &&
      remark(
        "Choose another level Q: ",
        command("reselect", row, `${ROLLING ? ` --window ${DATA.windows.at(-1)}` : ""} --level Q`),
      ),
  ];
}

// Draws all windows' paths as a heat map, and below it the path of the window that the reader picks.
function earlierPaths(row, history) {
  const shown = html("div", {});
  const slider = html("input", { type: "range", min: 0, max: TIMES.length - 1, input: () => show(+slider.value) });
  function show(place) {
    const cell = Object.fromEntries(Object.entries(history).map(([name, values]) => [name, values[place]]));
    const status = DATA.statuses[cell.status],
      title = `Window ending ${DATA.windows[place]}: ${status}`;
    slider.value = place;
    shown.replaceChildren(
      hasPath(status) ? pathPicture(cell, cell, title) : html("h3", {}, title),
      remark("Draw it in full: ", command("plot", row, ` --window ${DATA.windows[place]}`)),
    );
  }
  show(0);
  return [pathHistoryPicture(history, show), html("label", { class: "controls" }, "Path of one window", slider), shown];
}

function overTime(row, { history }) {
  const alerts = DATA.alerts.filter((alert) => alert.pair === row.pair);
  return [
    html("h3", {}, "Over time"),
    html(
      "ul",
      { class: "alerts" },
      alerts.map((alert) => alertLine(alert, false)),
    ),
    history &&
      figures(row.members.length === 2 && chiHistoryPicture(history, alerts), levelHistoryPicture(history, alerts)),
    history?.mean_pvalue
      ? earlierPaths(row, history)
      : remark(
          `To keep this file small, its ${history ? "earlier paths are" : "history is"} left out: `,
          command("plot", row),
        ),
  ];
}

function diagnostic(row, detail) {
  const heading = ROLLING && html("h3", {}, `Window ending ${DATA.windows.at(-1)}`);
  return html("div", {}, heading, lastWindow(row, detail), ROLLING && overTime(row, detail));
}
