// A small SVG chart: two scales, their axes, and the few kinds of mark that the report needs.

const [BLUE, SKY, VERMILION, INK, GREY, PALE] = ["#0072b2", "#56b4e9", "#d55e00", "#1a1a1a", "#8c8c8c", "#c9c9c9"];
const NO_THRESHOLD = [201, 201, 201];

function linear(low, high, title, count = 5) {
  if (!(high > low)) [low, high] = [low - 1, low + 1];
  const rough = (high - low) / count,
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.8);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push([k * step, tickLabel(k * step)]);
  return { title, ticks, part: (value) => (value - low) / (high - low) };
}

function logarithmic(low, high, title) {
  const [from, to] = [Math.log10(low) - 0.1, Math.log10(high) + 0.1],
    ticks = [];
  const factors = to - from < 2 ? [1, 2, 5] : [1];
  for (let k = Math.floor(from); k <= to; k += Math.ceil((to - from) / 7)) {
    for (const value of factors.map((factor) => factor * 10 ** k)) {
      if (value >= 10 ** from && value <= 10 ** to) ticks.push([value, tickLabel(value)]);
    }
  }
  return { title, ticks, part: (value) => (Math.log10(value) - from) / (to - from) };
}

function tickLabel(value) {
  const plain = Number(value.toPrecision(6));
  return String(plain).length > 6 ? plain.toExponential() : String(plain);
}

// Places 0, 1, 2 and so on, of which at most `most` are labelled.
function places(names, most, downward = false) {
  const stride = Math.ceil(names.length / most);
  const ticks = names.map((name, place) => [place, short(name, 24)]).filter(([place]) => place % stride === 0);
  const part = (place) => (place + 0.5) / names.length;
  return { ticks, part: downward ? (place) => 1 - part(place) : part };
}

// Windows are evenly spaced. Over three years or more, ticks stand at the first window of a year.
function windowScale() {
  const scale = places(DATA.windows, DATA.windows[0].length > 10 ? 5 : 9);
  const years = DATA.windows.map((date, place) => [place, date.slice(0, 4)]);
  const firsts = years.filter(([place, year]) => place && year !== years[place - 1][1]);
  if (DATA.dated && firsts.length >= 3) scale.ticks = firsts.filter((_, k) => k % Math.ceil(firsts.length / 14) === 0);
  return { ...scale, title: DATA.dated ? "end of window" : "last row of window" };
}

const shade = (ramp, part) => ramp[Math.round(Math.min(Math.max(part, 0), 1) * (ramp.length - 1))];

class Chart {
  constructor(title, width, height, x, y, { left = 58, bottom = 40, turned = false, font = 11 } = {}) {
    this.box = { x: left, y: 8, width: width - left - 14, height: height - bottom - 8 };
    this.x = (value) => +(left + x.part(value) * this.box.width).toFixed(1);
    this.y = (value) => +(8 + (1 - y.part(value)) * this.box.height).toFixed(1);
    const floor = height - bottom;
    const label = (text, across, down, anchor, turn = 0) => {
      const transform = `translate(${across} ${down}) rotate(${turn})`;
      return svg("text", { transform, "text-anchor": anchor, dy: "0.35em", fill: INK }, text);
    };
    const marks = [
      ...x.ticks.map(([at]) => `M${this.x(at)} ${floor}v3`),
      ...y.ticks.map(([at]) => `M${left} ${this.y(at)}h-3`),
    ];
    this.canvas = svg(
      "svg",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title, style: `font-size: ${font}px` },
      svg("path", { d: `M${left} 8V${floor}H${width - 14}${marks.join("")}`, fill: "none", stroke: GREY }),
      x.ticks.map(([at, text]) =>
        turned ? label(text, this.x(at), floor + 6, "end", -90) : label(text, this.x(at), floor + 12, "middle"),
      ),
      y.ticks.map(([at, text]) => label(text, left - 6, this.y(at), "end")),
      x.title && label(x.title, left + this.box.width / 2, height - 9, "middle"),
      y.title && label(y.title, 8, 8 + this.box.height / 2, "middle", -90),
    );
    this.keys = html("div", { class: "key" });
    this.node = html("figure", { style: `width: ${width}px` }, html("figcaption", {}, title), this.keys, this.canvas);
  }

  add(name, attributes, ...children) {
    this.canvas.append(svg(name, attributes, ...children));
    return this;
  }

  key(symbol, colour, words) {
    this.keys.append(html("span", {}, html("b", { style: `color: ${colour}` }, symbol), words));
    return this;
  }

  rampKey(ramp, top) {
    const style = `background: linear-gradient(to right, ${ramp.map((colour) => `rgb(${colour})`)})`;
    this.keys.append(html("span", {}, "0", html("i", { class: "ramp", style }), tickLabel(top)));
    return this;
  }

  // The stretches of points between missing values.
  runs(xs, ys) {
    const runs = [[]];
    ys.forEach((value, k) => (value === null ? runs.push([]) : runs.at(-1).push(`${this.x(xs[k])} ${this.y(value)}`)));
    return runs.filter((run) => run.length);
  }

  line(xs, ys, stroke, width = 2, dashes = "none") {
    const d = this.runs(xs, ys)
      .map((run) => `M${run.join("L")}`)
      .join("");
    return this.add("path", { d, fill: "none", stroke, "stroke-width": width, "stroke-dasharray": dashes });
  }

  band(xs, lower, upper, fill) {
    const above = this.runs(xs, upper);
    const d = this.runs(xs, lower)
      .map((run, k) => `M${[...run, ...above[k].reverse()].join("L")}Z`)
      .join("");
    return this.add("path", { d, fill, opacity: 0.45 });
  }

  dots(xs, ys, stroke, size) {
    const d = this.runs(xs, ys)
      .flat()
      .map((point) => `M${point}h0`)
      .join("");
    return this.add("path", { d, stroke, "stroke-width": size, "stroke-linecap": "round" });
  }

  upright(from, to, fill, opacity) {
    const { y, height } = this.box;
    return this.add("rect", { x: this.x(from) - 1, width: this.x(to) - this.x(from) + 2, y, height, fill, opacity });
  }

  symbol(x, y, text, fill, size, words = "") {
    const place = { x: this.x(x), y: this.y(y), dy: "0.35em", "text-anchor": "middle", "font-size": size };
    const halo = words ? { stroke: "white", "stroke-width": 2.5, "paint-order": "stroke" } : {};
    return this.add("text", { ...place, ...halo, fill }, text, words && svg("title", {}, words));
  }

  // One pixel to a cell, stretched over the plot. `colour`, `describe` and `choose` take a row and a column.
  heat(rows, columns, colour, describe, choose) {
    const image = new ImageData(columns, rows),
      canvas = html("canvas", { width: columns, height: rows });
    for (let k = 0; k < rows * columns; k++) {
      const rgb = colour(Math.floor(k / columns), k % columns);
      if (rgb) image.data.set([...rgb, 255], 4 * k);
    }
    canvas.getContext("2d").putImageData(image, 0, 0);
    const under = ({ clientX, clientY, currentTarget }) => {
      const box = currentTarget.getBoundingClientRect();
      const place = (part, count) => Math.min(Math.max(Math.floor(part * count), 0), count - 1);
      return [place((clientY - box.top) / box.height, rows), place((clientX - box.left) / box.width, columns)];
    };
    const tip = svg("title", {}),
      readout = html("div", { class: "key" });
    const pointermove = (event) => (tip.textContent = readout.textContent = describe(...under(event)));
    const click = (event) => choose(...under(event));
    this.node.append(readout);
    const picture = { ...this.box, href: canvas.toDataURL(), preserveAspectRatio: "none" };
    return this.add("image", { ...picture, pointermove, click }, tip);
  }
}
