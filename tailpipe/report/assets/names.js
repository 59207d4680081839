// Finds series and pairs by what a reader types.

const folded = (text) => text.trim().normalize().toLowerCase();
const FOLDED_NAMES = new Set(SERIES_NAMES.map(folded));
// A name may contain these separators, so text that is a whole name is not split. The rarest in names is tried first.
const SEPARATORS = [/[:;,]/, "/", /\s/, "-"];

// Splits text into whole names, and parts of names.
function termsIn(text, [separator, ...others] = SEPARATORS) {
  const term = folded(text);
  if (!separator || FOLDED_NAMES.has(term)) return term ? [term] : [];
  return term.split(separator).flatMap((part) => termsIn(part, others));
}

// Returns a function that tests whether a list of names matches every term of the text, in any order.
function nameFilter(text) {
  const terms = termsIn(text);
  const isMeant = (name, term) => (FOLDED_NAMES.has(term) ? name === term : name.includes(term));
  return (names) => terms.every((term) => names.some((name) => isMeant(folded(name), term)));
}

function pairNamed(text) {
  const key = (names) => JSON.stringify(names.toSorted()),
    wanted = key(termsIn(text));
  return ROW_OF.get(text) ?? ROWS.find((row) => key(row.members.map(folded)) === wanted);
}
