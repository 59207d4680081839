// Starts the page. The address names the open pair, so a link can lead to one and Back closes it.

const dialog = byId("pair");
const pairInAddress = () => ROW_OF.get(new URLSearchParams(location.hash.slice(1)).get("pair"));
const neighbour = (step) => view.rows[view.rows.indexOf(pairInAddress()) + step];
const stepTo = (step) => neighbour(step) && location.replace(address(neighbour(step)));

async function showPairInAddress() {
  const row = pairInAddress();
  if (!row) return dialog.close();
  const detail = await unpack(DATA.details[row.index]);
  if (row !== pairInAddress()) return; // the reader has moved on meanwhile
  byId("pair-name").textContent = row.label;
  byId("diagnostic").replaceChildren(diagnostic(row, detail));
  byId("previous-pair").disabled = !neighbour(-1);
  byId("next-pair").disabled = !neighbour(1);
  if (!dialog.open) {
    dialog.showModal();
    dialog.scrollTop = 0;
  }
}

function closePair() {
  history.replaceState(null, "", location.href.split("#")[0]);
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

startTable();
if (DATA.matrix) {
  const matrix = await unpack(DATA.matrix);
  byId("heat-maps").append(
    matrixPicture(matrix, "Selected level", "selected_quantile", DATA.ramps.level, LAST_LEVEL),
    matrixPicture(matrix, `χ at level ${DATA.chiLevel}`, "chi_common", DATA.ramps.chi, matrix.top),
  );
}
if (ROLLING) {
  byId("timeline").append(timelinePicture(await unpack(DATA.timeline)));
  byId("alerts").append(...(DATA.alerts.length ? DATA.alerts.map((alert) => alertLine(alert, true)) : ["None."]));
}
await showPairInAddress();
