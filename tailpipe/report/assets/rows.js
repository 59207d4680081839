// The rows of the table of pairs. The top-ranked come in full, and have details. The others come in brief.

// Unpacks the brief rows. They read their values from shared columns, so that half a million of them load quickly.
function briefRows({ members, columns }, first) {
  class BriefRow {
    constructor(place) {
      this.index = first + place;
      this.members = [];
      for (const series of members) if (series[place] >= 0) this.members.push(SERIES_NAMES[series[place]]);
    }
    get pair() {
      return this.members.join(":");
    }
    get label() {
      return this.pair;
    }
  }
  for (const name of DATA.columns.filter((name) => name !== "pair" && name !== "label")) {
    const { values, codes } = columns[name] ?? {};
    Object.defineProperty(BriefRow.prototype, name, {
      get() {
        return values?.[codes[this.index - first]] ?? null;
      },
    });
  }
  return members[0].map((_, place) => new BriefRow(place));
}

const ROWS = DATA.rows
  .map((values, index) => ({
    ...Object.fromEntries(DATA.columns.map((name, column) => [name, values[column]])),
    index,
    members: DATA.members[index],
  }))
  .concat(DATA.briefRows ? briefRows(await unpack(DATA.briefRows), DATA.rows.length) : []);
const isBrief = (row) => row.index >= DATA.rows.length;

// Each row, under its first member.
const ROWS_STARTING = Map.groupBy(ROWS, (row) => row.members[0]);
const rowInOrder = (first, second) => ROWS_STARTING.get(first)?.find(({ members }) => members.length === 2 && members[1] === second);
const rowOfTwo = (first, second) => rowInOrder(first, second) ?? rowInOrder(second, first);
