// Shows the dialog for the pair and window in the page's state, and steps through the table's pairs.

const dialog = byId("pair");
const pairInState = () => (stateValue("pair") ? pairNamed(stateValue("pair")) : undefined);

// Returns the index of the last window that ends by the date or row in the state, as --window does. Defaults to the latest.
function windowInState() {
  const asked = stateValue("window");
  const endsBy = (end) => (DATA.dated ? end.slice(0, asked.length) <= asked : Number(end) <= Number(asked));
  return /^\d/.test(asked) ? Math.max(DATA.windows.findLastIndex(endsBy), 0) : LAST_WINDOW;
}

function startDialog(table) {
  // A pair that was opened from a picture or an alert may be one that the filter hides.
  const listOf = (row) => (table.rows.includes(row) ? table.rows : table.sorted);
  const neighbour = (step, row = pairInState()) => row && listOf(row)[listOf(row).indexOf(row) + step];
  const stepTo = (step) => neighbour(step) && adjust({ pair: neighbour(step).pair });
  const close = () => go({ pair: "", window: "" });
  const slider = byId("window");

  async function draw() {
    const [asked, row] = [state, pairInState()];
    if (!stateValue("pair")) return dialog.close();
    const detail = row && !isBrief(row) ? await unpack(DATA.details[row.index]) : {};
    if (["pair", "window"].some((name) => asked.get(name) !== state.get(name))) return; // the reader has moved on
    const place = windowInState();
    fill(byId("pair-name"), row?.label ?? stateValue("pair"));
    fill(byId("pair-place"), row && `${whole(listOf(row).indexOf(row) + 1)} of ${whole(listOf(row).length)}`);
    fill(byId("diagnostic"), row ? diagnostic(row, detail, place) : notInThisFile(stateValue("pair")));
    if (slider) [slider.value, byId("window-end").value] = [place, DATA.windows[place]];
    byId("previous-pair").disabled = !neighbour(-1);
    byId("next-pair").disabled = !neighbour(1);
    if (!dialog.open) dialog.showModal();
    dialog.scrollTop = 0;
  }

  addEventListener("keydown", ({ key, target, altKey, ctrlKey, metaKey, shiftKey }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    const isTaken = altKey || ctrlKey || metaKey || shiftKey || target.closest("input, .scroll");
    if (step && dialog.open && !isTaken) stepTo(step);
  });
  // If the first click of a double click opens or closes the dialog, the second would land on something else.
  let pressed, isStray;
  function ignoreStrayClick(event) {
    const { type, detail, timeStamp, x, y } = event;
    if (type === "mousedown") {
      // Firefox may count that second click as a first, so its time and place are compared too.
      const isClose = pressed && timeStamp - pressed.timeStamp < 500 && Math.hypot(x - pressed.x, y - pressed.y) < 8;
      isStray = pressed && (detail > 1 || isClose) && dialog.open !== pressed.wasOpen;
      pressed = { timeStamp, x, y, wasOpen: dialog.open };
    }
    if (!isStray || !detail) return; // a click by keyboard has no count
    event.preventDefault();
    event.stopImmediatePropagation();
  }
  for (const type of ["mousedown", "click"]) addEventListener(type, ignoreStrayClick, { capture: true });
  slider?.addEventListener("input", () => adjust({ window: DATA.windows[slider.value] }));
  dialog.addEventListener("cancel", close);
  byId("close").addEventListener("click", close);
  byId("previous-pair").addEventListener("click", () => stepTo(-1));
  byId("next-pair").addEventListener("click", () => stepTo(1));
  return watch(["pair", "window"], draw);
}
