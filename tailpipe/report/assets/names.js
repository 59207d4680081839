// Finds series and pairs by what a reader types, and shortens their names.

// Remembers a function's result for each argument.
function remembered(compute) {
  const results = new Map();
  return (argument) => results.get(argument) ?? results.set(argument, compute(argument)).get(argument);
}

const PLAIN_LETTERS = { ß: "ss", æ: "ae", œ: "oe", ø: "o", ł: "l", đ: "d", ı: "i" }; // Unicode does not decompose these
// Drops case and accents.
const folded = remembered((text) =>
  text
    .trim()
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036fßæœøłđı]/g, (letter) => PLAIN_LETTERS[letter] ?? ""),
);
const FOLDED_NAMES = new Set(SERIES_NAMES.map(folded));
// A name may contain these separators, so text that is a whole name is not split. The rarest in names is tried first.
const BETWEEN_NAMES = [/[:;,]/, /\s(?:and|&|vs\.?|with)(?:\s|$)/];
const SEPARATORS = [...BETWEEN_NAMES, "/", /\s/, "-"];

// Splits text into whole names, and parts of names.
function termsIn(text, [separator, ...others] = SEPARATORS) {
  const term = folded(text);
  if (!separator || FOLDED_NAMES.has(term)) return term ? [term] : [];
  return term.split(separator).flatMap((part) => termsIn(part, others));
}

// Returns a function that tests whether a list of names matches every term of the text, in any order.
function nameFilter(text) {
  const tests = termsIn(text).map((term) =>
    remembered((name) => (FOLDED_NAMES.has(term) ? folded(name) === term : folded(name).includes(term))),
  );
  return (names) => tests.every((isMeant) => names.some(isMeant));
}

// Returns a function that tests whether one name is among those that the text lists.
function listFilter(text) {
  const filters = termsIn(text, BETWEEN_NAMES).map(nameFilter);
  return (name) => !filters.length || filters.some((isNamed) => isNamed([name]));
}

const pairNamed = remembered((text) => {
  const terms = termsIn(text);
  const isMeant = ({ members }) => members.length === terms.length && members.every((name) => terms.includes(folded(name)));
  return ROWS.find((row) => row.pair === text) ?? ROWS.find(isMeant);
});

// Leaves out the middle of a long text.
function elided(text, most) {
  const letters = [...text];
  return letters.length <= most ? text : [...letters.slice(0, most / 2), "…", ...letters.slice(1 - most / 2)].join("");
}

// Returns a map from names to distinct labels of at most `most` letters. Names that would look alike show where they differ.
function distinctLabels(names, most) {
  const labels = new Map(names.map((name) => [name, elided(name, most)]));
  const lookAlikes = () => [...Map.groupBy(labels.keys(), (name) => labels.get(name)).values()].filter((some) => some.length > 1);
  for (const some of lookAlikes()) {
    const spelt = some.map((name) => [...name]),
      head = Math.floor(most / 4),
      room = most - head - 2;
    let differs = 0;
    while (spelt.every((letters) => letters[differs] === spelt[0][differs])) differs++;
    const wordStart = spelt[0].slice(0, differs).findLastIndex((letter) => /[\s_.-]/.test(letter)) + 1;
    const from = Math.max(wordStart, differs - Math.floor(room / 2));
    spelt.forEach((letters, k) => {
      const rest = from + room < letters.length ? "…" : "";
      labels.set(some[k], [...letters.slice(0, head), "…", ...letters.slice(from, from + room), rest].join(""));
    });
  }
  for (const some of lookAlikes()) some.forEach((name, k) => labels.set(name, `${elided(name, most - 4)} #${k + 1}`));
  return labels;
}

// Shortens a series' name, so that it differs from every other series' shortened name.
const seriesLabels = remembered((most) => distinctLabels(SERIES_NAMES, most));
const shortened = (name, most) => seriesLabels(most).get(name) ?? elided(name, most);
