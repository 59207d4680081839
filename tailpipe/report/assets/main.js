// Starts the page. The address names the open pair, so a link can lead to one and Back closes it.

const dialog = byId("pair");
const inAddress = (name) => new URLSearchParams(location.hash.slice(1)).get(name);
const pairInAddress = () => ROW_OF.get(inAddress("pair"));
const neighbour = (step) => pairs.rows[pairs.rows.indexOf(pairInAddress()) + step];
const stepTo = (step) => neighbour(step) && location.replace(address(neighbour(step)));

const SERIES_NAMES = new Set(ROWS.flatMap((row) => row.members));
const hasWords = (name, text) =>
  text
    .toLowerCase()
    .split(/\s+/)
    .every((word) => name.toLowerCase().includes(word));

function keepsPair(row, text) {
  const outcome = byId("outcome").value;
  const isNamed = SERIES_NAMES.has(text) ? row.members.includes(text) : hasWords(row.pair, text);
  return isNamed && (!outcome || row.status === outcome || row[outcome]);
}

function listPairsOf({ series }) {
  pairs.find(".filter").value = series;
  pairs.refresh();
  byId("pairs").scrollIntoView();
}

async function showPairInAddress() {
  const row = pairInAddress();
  if (!row) return dialog.close();
  const detail = await unpack(DATA.details[row.index]);
  if (row !== pairInAddress()) return; // the reader has moved on meanwhile
  byId("pair-name").textContent = row.label;
  byId("diagnostic").replaceChildren(diagnostic(row, detail, inAddress("window")));
  byId("previous-pair").disabled = !neighbour(-1);
  byId("next-pair").disabled = !neighbour(1);
  if (!dialog.open) dialog.showModal();
  dialog.scrollTop = 0;
}

function closePair() {
  globalThis.history.replaceState(null, "", location.href.split("#")[0]);
  dialog.close();
}

addEventListener("hashchange", showPairInAddress);
addEventListener("keydown", ({ key, target, altKey }) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (step && dialog.open && !altKey && target.tagName !== "INPUT") stepTo(step);
});
dialog.addEventListener("cancel", closePair);
byId("close").addEventListener("click", closePair);
byId("previous-pair").addEventListener("click", () => stepTo(-1));
byId("next-pair").addEventListener("click", () => stepTo(1));

const mostTiedFirst = ROWS.toSorted((first, second) => second.chi_common - first.chi_common);
const pairs = new Table(byId("pairs"), PAIR_COLUMNS, mostTiedFirst, { pageRows: 50, keeps: keepsPair, choose: openPair });
if (DATA.series.length) {
  const keeps = (row, text) => hasWords(row.series, text);
  new Table(byId("series"), SERIES_COLUMNS, DATA.series, { pageRows: 15, keeps, choose: listPairsOf });
}
byId("latest-alerts")?.append(alertList(DATA.alerts.slice(0, 3)));
byId("alerts")?.append(alertList(DATA.alerts));
if (DATA.matrix) {
  const matrix = await unpack(DATA.matrix);
  const title = `χ at level ${DATA.chiLevel}`;
  byId("chi-map").append(matrixPicture(matrix, title, "chi_common", DATA.ramps.chi, 430));
  byId("level-map").append(matrixPicture(matrix, "Selected level", "selected_quantile", DATA.ramps.level, WIDE));
}
if (ROLLING) byId("timeline").append(timelinePicture(await unpack(DATA.timeline)));
await showPairInAddress();
