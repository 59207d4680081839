// Starts the page.

function startTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const isDark = () => (stateValue("theme") ? stateValue("theme") === "dark" : system.matches);
  const draw = () => {
    document.documentElement.dataset.theme = stateValue("theme");
    byId("theme").textContent = isDark() ? "Light theme" : "Dark theme";
  };
  byId("theme").addEventListener("click", () => adjust({ theme: isDark() ? "light" : "dark" }));
  system.addEventListener("change", draw);
  watch(["theme"], draw);
}

startTheme();
isolateNamesIn(document.querySelectorAll("header, main"));

const highestChiFirst = ROWS.toSorted((first, second) => (second.chi_common ?? -1) - (first.chi_common ?? -1));
const pairs = new Table(byId("pairs"), PAIR_COLUMNS, highestChiFirst, {
  pageRows: 50,
  namesOf: (row) => row.members,
  keeps: (row) => !stateValue("outcome") || [row.status, ...flagsOf(row)].includes(stateValue("outcome")),
  choose: openPair,
});
if (DATA.series.length) {
  const choose = (row) => (go(pairsOf(row)), showSection());
  const options = { prefix: "series-", pageRows: 15, namesOf: (row) => [row.series], choose };
  new Table(byId("series"), SERIES_COLUMNS, DATA.series, options);
}
if (byId("alerts")) startAlerts();
if (DATA.matrix) {
  const matrix = await unpack(DATA.matrix);
  const title = `χ at level ${DATA.chiLevel}`;
  byId("chi-map").append(matrixPicture(matrix, title, "chi_common", DATA.ramps.chi, 430));
  byId("level-map").append(matrixPicture(matrix, "Selected level", "selected_quantile", DATA.ramps.level, WIDE));
}
if (ROLLING) byId("timeline").append(timelinePicture(await unpack(DATA.timeline)));
showSection();
await startDialog(pairs);
document.body.ariaBusy = "false";
