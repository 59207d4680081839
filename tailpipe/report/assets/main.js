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

const chiOf = ROWS.map((row) => row.chi_common ?? -1);
const highestChiFirst = ROWS.toSorted((first, second) => chiOf[second.index] - chiOf[first.index]);
const pairs = new Table(byId("pairs"), PAIR_COLUMNS, highestChiFirst, {
  pageRows: 50,
  total: DATA.pairCount,
  filter(text) {
    const [isNamed, outcome] = [nameFilter(text), stateValue("outcome")];
    return (row) => isNamed(row.members) && (!outcome || row.status === outcome || (DATA.flags.includes(outcome) && row[outcome]));
  },
  choose: openPair,
});
if (DATA.series.length) {
  new Table(byId("series"), SERIES_COLUMNS, DATA.series, {
    prefix: "series-",
    pageRows: 15,
    filter(text) {
      const isListed = listFilter(text);
      return (row) => isListed(row.series);
    },
    choose: (row) => listPairsOf(row.series),
  });
}
if (byId("alerts")) startAlerts();
if (DATA.matrix) {
  const matrix = await unpack(DATA.matrix);
  const title = `χ at level ${DATA.chiLevel}`;
  byId("chi-map").append(matrixPicture(matrix, title, "chi_common", DATA.ramps.chi, 430));
  byId("level-map").append(matrixPicture(matrix, "Selected level", "selected_quantile", DATA.ramps.level, WIDE));
}
if (DATA.map?.sites) {
  const sites = await unpack(DATA.map.sites);
  fill(byId("site-maps"), mapPicture(sites, "chi", `χ at level ${DATA.chiLevel}`), mapPicture(sites, "level", "Selected level"));
}
if (DATA.network.tree) byId("tree").append(treePicture(DATA.network.tree, DATA.network.clusters));
if (ROLLING) byId("timeline").append(timelinePicture(await unpack(DATA.timeline)));
showSection();
await startDialog(pairs);
keepScrollPosition(document.documentElement, dialog);
document.body.ariaBusy = "false";
