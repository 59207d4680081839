// Lists alerts. Each leads to its pair's page, at the window in which it was raised.

const FIRST_ALERTS = 50; // on a screen; print has them all

// An alert between two windows' ends belongs to the later window, which holds its row.
const windowOf = (alert) => DATA.windows[Math.ceil(alert.place)];

function alertLine(alert, row = ROWS[alert.rows[0]]) {
  const [date, ...words] = alert.text.split(" ");
  const mark = DATA.alertMarks[alert.kind] ?? DATA.alertMarks.extreme_move;
  const link = row ? html("a", { href: address(row, windowOf(alert)) }, date) : date;
  const symbol = html("b", { class: "mark", style: `color: ${mark.colour}`, title: mark.words }, mark.symbol);
  const click = ({ target }) => target.closest("a") || openPair(row, windowOf(alert));
  return html("li", { click }, html("span", { class: "date" }, symbol, link), html("span", {}, ` ${words.join(" ")}`));
}

function alertList(alerts, row) {
  if (!alerts.length) return html("p", {}, "None.");
  const list = html(
    "ul",
    { class: "alerts" },
    alerts.map((alert) => alertLine(alert, row)),
  );
  const later = [...list.children].slice(FIRST_ALERTS);
  for (const line of later) line.classList.add("folded");
  const click = ({ target }) => {
    for (const line of later) line.classList.remove("folded");
    target.remove();
  };
  const unfold = html("button", { type: "button", click }, `Show the other ${whole(later.length)}`);
  return html("div", {}, list, later.length > 0 && unfold);
}
