// Reads the embedded data, formats numbers and builds elements.
// Text enters the page only as a text node, so that a series' name is never read as HTML.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const ROWS = DATA.rows.map((values, index) => ({
  ...Object.fromEntries(DATA.columns.map((name, column) => [name, values[column]])),
  index,
  members: DATA.members[index],
  thresholds: DATA.thresholds[index],
}));
const { BLUE, SKY, VERMILION, INK, GREY, LIGHT_GREY, PALE, FAINT } = DATA.colours;
const ROW_OF = new Map(ROWS.map((row) => [row.pair, row]));
const ROLLING = DATA.windows.length > 1;

const hasPath = (status) => DATA.withPath.includes(status);
// Lists the flags that are set in a row: all, or only those that qualify one column.
const flagsOf = (row, column) =>
  DATA.flags.filter((flag) => row[flag] && (!column || DATA.advice[flag].qualifies === column));

// Sets a node's attributes, of which functions become event listeners, and appends the children that are not empty.
function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Decodes JSON that Python has deflated and written in base 64.
function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).json();
}

const fixed = (value, decimals) => (value === null ? "–" : value.toFixed(decimals));
const twoDecimals = (value) => fixed(value, 2).replace("-0.00", "0.00");
const twoDigits = (value) => Number(value.toPrecision(2));
const percent = (chance) => (chance === null ? "–" : chance && chance < 1e-6 ? oneIn(chance) : `${twoDigits(100 * chance)}%`);
const oneIn = (chance) => (chance ? `1 in ${chance < 1e-12 ? (1 / chance).toPrecision(2) : whole(twoDigits(1 / chance))}` : "–");
const whole = (value) => (value === null ? "–" : value.toLocaleString("en"));
const level = (value) => (value === 0 ? "none" : fixed(value, 3));
const radius = (value) => String(Number(value.toPrecision(4)));
const between = (lower, upper, show) => (lower === upper ? show(lower) : `${show(lower)} to ${show(upper)}`);
const shortened = (name, most) => {
  const letters = [...name];
  return letters.length <= most ? name : [...letters.slice(0, most / 2), "…", ...letters.slice(1 - most / 2)].join("");
};
const tag = (name) => html("span", { class: `tag ${DATA.advice[name].tone}`, title: DATA.advice[name].meaning }, name);
const sharesOf = (row) => row.members.map((_, member) => row[`share_${member + 1}`]);

const address = (row, end) => `#pair=${encodeURIComponent(row.pair)}${end ? `&window=${end}` : ""}`;
const openPair = (row, end) => row && (location.hash = address(row, end));
const figures = (...children) => html("div", { class: "figures" }, children);
const remark = (...children) => html("p", { class: "remark" }, children);
