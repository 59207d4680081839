// Lists and filters alerts. Each alert links to its pair's page, at the window in which it was raised.

const FIRST_ALERTS = 50; // shown at first on a screen; a printout has all
const ALERT_FILTERS = ["alerts-from", "alerts-to", "alerts-series", "alerts-kind"];

const lateNote = ({ late }) => (late ? ` This came after the last window, which ends ${DATA.windows.at(-1)}.` : "");
const alertText = (alert) => `${alert.date} ${alert.text}${lateNote(alert)}`;
const rowsOf = (alert) => Object.values(alert.rowsByKind).flat();

const markOf = (alert) => DATA.alertMarks[Object.keys(alert.rowsByKind)[0]];

function alertLine(alert, row = ROWS[rowsOf(alert)[0]]) {
  const mark = markOf(alert),
    end = DATA.windows[alert.window];
  const link = row ? html("a", { href: pairAddress(row, end) }, alert.date) : alert.date;
  const symbol = html("b", { class: "mark", style: `color: ${mark.colour}` }, mark.symbol);
  const click = ({ target }) => target.closest("a") || openPair(row, end);
  const late = alert.late && html("small", {}, lateNote(alert));
  return html("li", { click }, html("span", { class: "date" }, symbol, link), html("span", {}, ` ${alert.text}`, late));
}

function alertList(alerts, row) {
  if (!alerts.length) return html("p", {}, "None.");
  return html(
    "ul",
    { class: "alerts" },
    alerts.map((alert) => alertLine(alert, row)),
  );
}

function alertsInState() {
  const [from, to, series, kind] = ALERT_FILTERS.map(stateValue),
    isNamed = nameFilter(series);
  const timeOf = (text) => (DATA.dated ? text.slice(0, 10) : Number(text));
  const isWithin = (time) => (!from || time >= timeOf(from)) && (!to || time <= timeOf(to));
  return DATA.alerts.filter(
    (alert) => isWithin(timeOf(alert.date)) && isNamed(alert.series) && (!kind || kind in alert.rowsByKind),
  );
}

function startAlerts() {
  const find = (selector) => byId("alerts").querySelector(selector);
  const ofMarket = DATA.alerts.filter((alert) => alert.scope === "market").slice(0, 2);
  const others = DATA.alerts.filter((alert) => !ofMarket.includes(alert)).slice(0, 3);
  fill(byId("market-alerts"), ofMarket.length > 0 && [html("h3", {}, "The market's latest alerts"), alertList(ofMarket)]);
  fill(byId("latest-alerts"), alertList(others));
  for (const name of ALERT_FILTERS) bind(find(`[name=${name}]`), name, { section: "alerts" });
  find(".unfold").addEventListener("click", () => go({ section: "alerts", "alerts-shown": "all" }));
  watch([...ALERT_FILTERS, "alerts-shown"], () => {
    const alerts = alertsInState();
    fill(find(".list"), alertList(alerts));
    const later = stateValue("alerts-shown") ? [] : [...byId("alerts").querySelectorAll("li")].slice(FIRST_ALERTS);
    for (const line of later) line.classList.add("folded");
    find(".count").textContent = `${whole(alerts.length)} of ${whole(DATA.alerts.length)}`;
    Object.assign(find(".unfold"), { hidden: !later.length, textContent: `Show the other ${whole(later.length)}` });
  });
}
