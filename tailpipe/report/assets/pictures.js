// The report's pictures. Each function returns a figure element.

const LEVELS = DATA.levels,
  LAST_LEVEL = LEVELS.at(-1),
  TIMES = DATA.windows.map((_, place) => place);
const [NARROW, WIDE, TALL] = [378, 1180, 290];

const levelScale = () => linearScale(0, LAST_LEVEL * 1.01, DATA.levelLabel, 6);
const angleTitle = ({ members }) =>
  members.length === 2 ? `angle: share of ${shortened(members[0], 24)}` : "largest share of any member";
const angleScale = (row) => linearScale(-0.02, 1.02, angleTitle(row));
const shifted = (values, by, times) =>
  values.map((value, k) => (value === null ? null : Math.max(value + times * by[k], 0)));

// Draws the path in `curves`, with the selected level and its interval from `cell`.
function pathPicture(cell, curves) {
  const { mean_pvalue: mean, mean_pvalue_se: se, fitted_pvalue: fit } = curves;
  const noisy = se && DATA.seeded,
    ranged = cell.selected_upper && DATA.seeded;
  const upper = noisy ? shifted(mean, se, 2) : mean;
  const y = linearScale(-0.01, Math.max(0.6, DATA.cutoff, ...upper) + 0.02, "mean p-value", 6);
  const chart = new Chart("Mean p-value path", 2 * NARROW, TALL + 10, levelScale(), y).key("●", INK, "mean p-value");
  if (ranged) chart.verticalBand(cell.selected_lower, cell.selected_upper, VERMILION, 0.14);
  if (isResampled(cell)) chart.line([cell.resampled_lower, cell.resampled_upper], [0.02, 0.02], VERMILION, 4);
  if (noisy) chart.band(LEVELS, shifted(mean, se, -2), upper, PALE).key("■", PALE, "± 2 s.e. of noise");
  const half = (LEVELS[1] - LEVELS[0]) / 2;
  chart.dots(LEVELS, mean, INK, 3.2);
  chart.line(
    LEVELS.flatMap((at) => [at - half, at + half]),
    fit.flatMap((value) => [value, value]),
    BLUE,
    2.4,
  );
  chart.line([0, LAST_LEVEL], [DATA.cutoff, DATA.cutoff], INK, 1, "5 4");
  chart.key("━", BLUE, "fit").key("╌", INK, `cutoff ${DATA.cutoff}`);
  if (cell.selected_quantile !== null) {
    chart.verticalBand(cell.selected_quantile, cell.selected_quantile, VERMILION, 1);
    const how = `${cell.by_eye ? "chosen by eye" : "selected"} ${level(cell.selected_quantile)}`;
    chart.key("┃", VERMILION, cell.grid_start ? `${how}, the first tested` : how);
  }
  if (ranged) {
    const interval = intervalText(cell, "selected", level);
    chart.key("■", VERMILION, `seed range ${interval}${cell.fragile ? ", fragile" : ""}`, "opacity: 0.3");
  }
  if (isResampled(cell)) chart.key("▬", VERMILION, `90% sampling interval ${intervalText(cell, "resampled", level)}`);
  return chart.node;
}

function cloudChart(title, x, y, xs, ys, exceeding) {
  const chart = new Chart(title, NARROW, TALL, x, y).dots(xs.slice(exceeding), ys.slice(exceeding), LIGHT_GREY, 2.6);
  return exceeding ? chart.dots(xs, ys.slice(0, exceeding), BLUE, 3.2).key("●", BLUE, "exceedances") : chart;
}

const noteThinning = (chart, { radii, total }) =>
  radii.length < total ? chart.key("", INK, `${whole(radii.length)} of ${whole(total)} points`) : chart;

// Says in a chart's key if its points are thinned, or its threshold cannot be drawn.
function cloudRemarks(chart, cloud) {
  noteThinning(chart, cloud);
  return cloud.exceeding && DATA.wording.noCurve ? chart.key("", INK, DATA.wording.noCurve) : chart;
}

// Makes a scale for each member of a pair, which spans its values in all of these [xs, ys].
function memberScales(titles, ...points) {
  return titles.map((title, member) => {
    const all = points.flatMap((part) => part?.[member] ?? []).filter((value) => value !== null);
    const [low, high] = [Math.min(...all), Math.max(...all)],
      room = (high - low) / 30;
    return (DATA.returns ? returnScale : linearScale)(low - room, high + room, shortened(title, 30));
  });
}

function scatterPicture(row, cloud) {
  const [x, y] = memberScales(row.members, cloud.observations, cloud.curve);
  const chart = cloudChart(DATA.observed, x, y, ...cloud.observations, cloud.exceeding);
  if (cloud.curve) chart.line(...cloud.curve, VERMILION, 1.5).key("━", VERMILION, "threshold");
  return cloudRemarks(chart, cloud).node;
}

// Draws the limits that both members exceed together once in a period, over the observations.
function returnCurvePicture(row, { period, unit, value, inner, outer, bySize }, cloud) {
  const seen = cloud.observations.map((values, member) => (bySize[member] ? values.map(Math.abs) : values));
  const titles = row.members.map((name, member) => (bySize[member] ? `size of ${name}` : name));
  const chart = new Chart(`Return curve, ${unit}`, NARROW, TALL, ...memberScales(titles, seen, outer));
  const edge = [0, 1].map((member) => [...inner[member], ...outer[member].toReversed()]);
  chart.dots(...seen, LIGHT_GREY, 2.6).area(...edge, SKY).line(...value, BLUE);
  chart.key("━", BLUE, `both exceeded ${period}`).key("■", SKY, "90% band");
  return (DATA.wording.noCurve ? chart.key("", INK, "the curve uses the unfiltered observations") : chart).node;
}

function polarPicture(row, cloud) {
  const y = logScale(cloud.radii.at(-1), cloud.radii[0], "radius");
  const chart = cloudChart("Radius against angle", angleScale(row), y, cloud.angles, cloud.radii, cloud.exceeding);
  if (row.threshold !== null) {
    chart
      .line([0, 1], [row.threshold, row.threshold], VERMILION, 1.5)
      .key("━", VERMILION, `threshold ${radius(row.threshold)}`);
  }
  return noteThinning(chart, cloud).node;
}

// Draws one angular distribution function for each [level, values] in `curves`.
function cdfPicture(row, curves) {
  const chart = new Chart(
    "Angular distribution",
    NARROW,
    TALL,
    angleScale(row),
    linearScale(-0.02, 1.02, "distribution function"),
  );
  curves.forEach(([at, cdf], position) => {
    const colour = curves.length > 1 ? `rgb(${shade(DATA.ramps.level, position * 0.28)})` : BLUE;
    chart.line(DATA.angles, cdf, colour).key("━", colour, `level ${at}`);
  });
  return chart.node;
}

function densityPicture(row, density) {
  const y = linearScale(0, Math.max(...density) * 1.1, "density");
  const chart = new Chart("Angular density", NARROW, TALL, angleScale(row), y);
  chart
    .band(
      DATA.angles,
      density.map(() => 0),
      density,
      SKY,
    )
    .line(DATA.angles, density, BLUE);
  return chart.key("", INK, "mass at the ends means extremes occur separately").node;
}

function pickandsPicture(row, pickands) {
  const x = linearScale(-0.02, 1.02, `w, the weight of ${shortened(row.members[1], 24)}`);
  const chart = new Chart("Pickands function", NARROW, TALL, x, linearScale(0.48, 1.02, "A(w)"));
  chart.line([0, 0.5, 1, 0], [1, 0.5, 1, 1], GREY, 1, "5 4").line(DATA.angles, pickands, BLUE);
  return chart.key("╌", GREY, "independence on top, complete dependence below").node;
}

function chiPicture(row, chi) {
  const chart = new Chart("Tail dependence χ", NARROW, TALL, levelScale(), linearScale(-0.02, 1.02, "χ"));
  chart.line(LEVELS, chi, BLUE).line(LEVELS, LEVELS, GREY, 1, "5 4").key("╌", GREY, "independence");
  for (const [name, at, colour, words] of [
    ["chi", row.selected_quantile, VERMILION, "selected level"],
    ["chi_common", DATA.chiLevel, INK, `level ${DATA.chiLevel}`],
  ]) {
    if (row[name] === null || at > LAST_LEVEL) continue;
    chart.line([at, at], [row[`${name}_lower`], row[`${name}_upper`]], colour, 1.5);
    chart.dots([at], [row[name]], colour, 7).key("●", colour, words);
  }
  return chart.node;
}

// Marks alerts on a chart. If `history` is "chi" or "level", marks only the kinds that belong on that chart.
// `spot` gives the two coordinates of an alert's mark for one of its pairs, or nothing if that pair is not drawn.
function markAlerts(chart, alerts, spot, history) {
  for (const [kind, mark] of Object.entries(DATA.alertMarks)) {
    if (!mark.history || (history && mark.history !== history)) continue;
    const raised = alerts.flatMap((alert) =>
      (alert.rowsByKind[kind] ?? []).filter((row) => spot(alert, ROWS[row])).map((row) => [alert, ROWS[row]]),
    );
    const size = (mark.small ? 10 : 14) * (ROOM < 500 ? 0.7 : 1);
    for (const [alert, row] of raised) {
      const click = () => openPair(row, DATA.windows[alert.window]);
      const asMark = { words: alertText(alert), stroke: mark.small ? "white" : INK, click };
      chart.symbol(...spot(alert, row), mark.symbol, mark.colour, size, asMark);
    }
    if (raised.length) chart.key(mark.symbol, mark.colour, mark.words, `-webkit-text-stroke: 0.7px ${INK}`);
  }
  return chart;
}

const markWindow = (chart, place) => chart.verticalBand(place, place, GREY, 0.6).key("┃", GREY, "window shown");

function levelHistoryPicture(row, history, alerts, shown) {
  const y = linearScale(-0.04 * LAST_LEVEL, 1.04 * LAST_LEVEL, DATA.levelLabel);
  const chart = new Chart("Selected level over time", WIDE, 220, windowScale(), y),
    levels = history.selected_quantile;
  if (DATA.seeded) chart.band(TIMES, history.selected_lower, history.selected_upper, SKY).key("■", SKY, "seed range");
  chart.dots(TIMES, levels, BLUE, 5).key("●", BLUE, "level");
  const fragile = levels.map((value, place) => (history.fragile[place] ? value : null));
  chart.dots(TIMES, fragile, VERMILION, 5.5).dots(TIMES, fragile, PAPER, 3.2);
  if (DATA.seeded) chart.key("○", VERMILION, "fragile");
  const none = history.status.map((status) => (DATA.statuses[status] === "no_threshold" ? 0 : null));
  chart.dots(TIMES, none, INK, 3.5).key("●", INK, "at 0: no threshold");
  const spot = ({ place }, other) => other === row && [place, levels[Math.round(place)] ?? 0];
  return markAlerts(markWindow(chart, shown), alerts, spot, "level").node;
}

function chiHistoryPicture(row, history, alerts, shown) {
  const y = linearScale(-0.02, 1.02, "χ");
  const chart = new Chart(`χ at level ${DATA.chiLevel} over time`, WIDE, 220, windowScale(), y);
  chart.band(TIMES, history.chi_common_lower, history.chi_common_upper, SKY).key("■", SKY, "95% interval");
  chart.line(TIMES, history.chi_common, BLUE);
  const spot = ({ place }, other) => other === row && [place, history.chi_common[Math.round(place)] ?? 0];
  return markAlerts(markWindow(chart, shown), alerts, spot, "chi").node;
}

function pathHistoryPicture(history, choose) {
  const half = (LEVELS[1] - LEVELS[0]) / 2,
    top = Math.min(DATA.cutoff + 0.25, 1);
  const y = linearScale(LEVELS[0] - half, LAST_LEVEL + half, DATA.levelLabel);
  const chart = new Chart("Mean p-value path over time", WIDE, 240, windowScale(), y);
  const value = (row, place) => history.mean_pvalue[place].at(-1 - row);
  const fraction = (p) => 0.5 + (p - DATA.cutoff) / (p < DATA.cutoff ? DATA.cutoff : top - DATA.cutoff) / 2;
  chart.heatMap(
    LEVELS.length,
    TIMES.length,
    (row, place) => (value(row, place) === null ? rgbOf(DATA.colours.FAINT) : shade(DATA.ramps.path, fraction(value(row, place)))),
    (row, place) => `${DATA.windows[place]}, level ${level(LEVELS.at(-1 - row))}: ${fixed(value(row, place), 2)}`,
    (_, place) => choose(place),
  );
  chart.rampKey(DATA.ramps.path, top).key("", INK, "white is the cutoff");
  return chart.dots(TIMES, history.selected_quantile, INK, 3).key("●", INK, "selected level").node;
}

// Estimates the width in pixels of the longest name.
const labelRoom = (names, font) => 14 + 0.68 * font * Math.max(...names.map((name) => shortened(name, LONGEST_NAME).length), 2);

// Makes the chart of a heat map that is at most `room` pixels wide, and returns it with the side of a square.
function squaresChart(title, rows, columns, room) {
  const longest = Math.max(rows.length, columns.length),
    font = longest > 20 ? 10 : 12;
  const left = labelRoom(rows, font),
    free = Math.min(room, ROOM) - left - 14;
  const side = Math.min(free / longest, Math.max(440 / longest, 12), 80);
  const across = Math.max(side, Math.min(240, free) / columns.length),
    down = Math.max(side, 30 / rows.length);
  const rotated = labelRoom(columns, font) - 10 > across;
  const options = { left, bottom: rotated ? labelRoom(columns, font) : 24, rotated, font };
  const [width, height] = [left + across * columns.length + 14, options.bottom + down * rows.length + 8];
  return { side, chart: new Chart(title, width, height, nameScale(columns), nameScale(rows, true), options) };
}

// Writes each square's number on it, in white where the square is dark.
function writeSquares(chart, values, colour) {
  values.forEach((numbers, row) =>
    numbers.forEach((value, column) => {
      if (value === null) return;
      const [red, green, blue] = colour(row, column);
      chart.symbol(column, row, value.toFixed(2), 0.3 * red + 0.59 * green + 0.11 * blue < 128 ? "white" : INK, 12);
    }),
  );
}

function matrixPicture(matrix, title, variable, ramp, room) {
  const { rows, columns } = matrix,
    [bottom, top] = matrix.scales[variable],
    isLevel = variable !== "chi_common";
  const { chart, side } = squaresChart(title, rows, columns, room);
  const value = (row, column) => matrix[variable][row][column];
  const status = (row, column) => DATA.statuses[matrix.status[row][column]];
  const colour = (row, column) => {
    if (value(row, column) !== null) return shade(ramp, (value(row, column) - bottom) / (top - bottom));
    return isLevel && status(row, column) === "no_threshold" ? rgbOf(DATA.colours.PALE) : null;
  };
  const describe = (row, column) =>
    status(row, column)
      ? `${rows[row]} and ${columns[column]}: ${spaced(status(row, column))}, ` +
        `level ${level(matrix.selected_quantile[row][column])}` +
        `${matrix.fragile[row][column] ? " (fragile)" : ""}, χ ${fixed(matrix.chi_common[row][column], 2)}` +
        (matrix.row[row][column] < 0 ? "; not in this file" : "")
      : "";
  const choose = (row, column) => openPair(ROWS[matrix.row[row][column]]);
  chart.heatMap(rows.length, columns.length, colour, describe, choose);
  chart.rampKey(ramp, top, bottom);
  if (DATA.wording.ends) chart.key("", INK, "a row is the first member");

  const squares = rows.flatMap((_, row) => columns.map((_, column) => [row, column]));
  const corner = side >= 30 ? 0.32 : 0;
  const dots = (chosen, offset, ...style) =>
    chart.dots(
      chosen.map(([, column]) => column + offset),
      chosen.map(([row]) => row - offset),
      ...style,
    );
  if (isLevel && squares.some((square) => status(...square) === "no_threshold")) chart.key("■", DATA.colours.PALE, "no threshold");
  const fragile = squares.filter(([row, column]) => isLevel && matrix.fragile[row][column]);
  if (fragile.length && side >= 6) {
    const size = Math.min(side / 4.5, 6);
    dots(fragile, corner, INK, size * 1.3); // a ring, so that it shows on yellow too
    dots(fragile, corner, "white", size).key("○", INK, "fragile");
  }
  const pathless = squares.filter((square) => status(...square) && !hasPath(status(...square)));
  if (pathless.length) dots(pathless, 0, GREY, Math.min(side / 3, 6)).key("●", GREY, "no path");
  if (corner) writeSquares(chart, matrix[variable], colour);
  return chart.node;
}

function timelinePicture({ names, chi, top }) {
  const placeOf = new Map(names.map((name, place) => [name, place]));
  const height = 48 + names.length * Math.min(Math.max(300 / names.length, 14), 40);
  const y = nameScale(names, true);
  const chart = new Chart(`χ at level ${DATA.chiLevel}`, WIDE, height, windowScale(), y, {
    left: labelRoom(names, 11),
  });
  chart.heatMap(
    names.length,
    TIMES.length,
    (row, place) => chi[row][place] !== null && shade(DATA.ramps.chi, chi[row][place] / top),
    (row, place) => `${names[row]}, ${DATA.windows[place]}: χ ${fixed(chi[row][place], 2)}`,
    (row, place) => openPair(ROW_OF.get(names[row]), DATA.windows[place]),
  );
  // A window's square stands for the time since the window before it, so a mark lies in the square that it opens.
  const across = ({ place, window }) => window + 0.8 * (place - window + 0.5);
  const spot = (alert, row) => placeOf.has(row.pair) && [across(alert), placeOf.get(row.pair)];
  return markAlerts(chart.rampKey(DATA.ramps.chi, top), DATA.alerts, spot).node;
}
