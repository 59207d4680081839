// Builds one pair's page: its status, numbers and pictures, and commands to explore it further.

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

function facts(row) {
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
    answers(row, detail.largest),
    row.note && html("p", { class: "notice" }, row.note),
    figures(drawn && pathPicture(row, detail), facts(row)),
    [row.status, ...flagsOf(row)].map((name) =>
      html("p", {}, tag(name), `${DATA.advice[name].meaning} ${DATA.advice[name].next_step}`),
    ),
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

// Draws the path of one window, which the reader can pick on a slider or on a heat map of all windows' paths.
function earlierPaths(row, history, first) {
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
  show(first);
  return [shown, html("label", { class: "controls" }, "Window", slider), pathHistoryPicture(history, show)];
}

function overTime(row, { history }, alerts, place) {
  return [
    history &&
      figures(row.members.length === 2 && chiHistoryPicture(history, alerts), levelHistoryPicture(history, alerts)),
    history?.mean_pvalue
      ? earlierPaths(row, history, place)
      : remark(
          `To keep this file small, its ${history ? "earlier paths are" : "history is"} left out: `,
          command("plot", row, ` --window ${DATA.windows[place]}`),
        ),
  ];
}

// Says what a pair's numbers were in one of its windows.
function backThen(history, place) {
  const [chi, lower, upper] = ["", "_lower", "_upper"].map((end) => history[`chi_common${end}`][place]);
  const parts = [
    chi !== null && `χ was ${twoDecimals(chi)} (95%: ${between(lower, upper, twoDecimals)})`,
    `the level was ${level(history.selected_quantile[place] ?? 0)}`,
  ];
  return html("p", { class: "answer" }, `In joint ${WORDS.shortTail}, ${parts.filter(Boolean).join(" and ")}.`);
}

// Builds the page. It opens with the last window, unless the end of another one is given.
function diagnostic(row, detail, end) {
  const alerts = DATA.alerts.filter((alert) => alert.rows.includes(row.index)),
    last = DATA.windows.length - 1;
  const place = DATA.windows.includes(end) ? DATA.windows.indexOf(end) : last;
  const then = alerts.filter((alert) => windowOf(alert) === end);
  const heading = (at) => ROLLING && html("h3", {}, `Window ending ${DATA.windows[at]}`);
  const latest = [heading(last), place === last && then.length > 0 && alertList(then, row), lastWindow(row, detail)];
  const history = ROLLING && overTime(row, detail, alerts, place);
  const listed = alerts.length > 0 && [html("h3", {}, `Its alerts (${whole(alerts.length)})`), alertList(alerts, row)];
  if (place === last) return html("div", {}, latest, ROLLING && html("h3", {}, "Over time"), history, listed);
  const opening = [detail.history && backThen(detail.history, place), then.length > 0 && alertList(then, row)];
  return html("div", {}, heading(place), opening, history, latest, listed);
}
