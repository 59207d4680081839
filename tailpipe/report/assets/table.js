// A table that can be sorted and filtered. Only one page of rows is in the document, however many there are.

const collator = new Intl.Collator("en", { numeric: true });

class Table {
  // The table's state entries are `filter`, `sort`, `page` and the names of its other fields, each after `prefix`.
  // `keeps` says whether a row passes those other fields, and `choose` is called with a row that is clicked.
  constructor(section, columns, all, { prefix = "", pageRows, namesOf, keeps = () => true, choose }) {
    Object.assign(this, { columns, all, prefix, pageRows, namesOf, keeps, choose });
    this.find = (selector) => section.querySelector(selector);
    const toPage = (page) => ({ section: section.id, [`${prefix}page`]: page ? page + 1 : "" });
    this.headers = columns.map((column) => {
      // A minus sign means descending order, which is what the first click gives for numbers.
      const [first, second] = column.isText ? [column.name, `-${column.name}`] : [`-${column.name}`, column.name];
      const click = () => go({ ...toPage(0), [`${prefix}sort`]: this.stateValue("sort") === first ? second : first });
      const button = html("button", { type: "button" }, column.title);
      return html("th", { class: column.kind ?? "", title: column.help, click }, button);
    });
    this.find("thead tr").append(...this.headers);
    const fields = [...section.querySelectorAll(".controls [name]")];
    for (const field of fields) bind(field, prefix + field.name, toPage(0));
    this.find(".earlier").addEventListener("click", () => go(toPage(this.page - 1)));
    this.find(".later").addEventListener("click", () => go(toPage(this.page + 1)));
    const entries = ["sort", "page", ...fields.map((field) => field.name)].map((name) => prefix + name);
    watch(entries, () => this.draw());
  }

  stateValue(name) {
    return stateValue(this.prefix + name);
  }

  sort() {
    const direction = this.stateValue("sort").startsWith("-") ? -1 : 1;
    const column = this.columns.find(({ name }) => name === this.stateValue("sort").replace(/^-/, ""));
    this.headers.forEach((header, place) => {
      if (this.columns[place] === column) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      else header.removeAttribute("aria-sort");
    });
    const compare = (first, second) => {
      const [a, b] = [column.value(first), column.value(second)];
      if (a === null || b === null) return (a === null) - (b === null); // missing values go last either way
      return direction * (column.isText ? collator.compare(a, b) : a - b);
    };
    this.sorted = column ? this.all.toSorted(compare) : this.all;
  }

  draw() {
    this.sort();
    const isNamed = nameFilter(this.stateValue("filter"));
    this.rows = this.sorted.filter((row) => isNamed(this.namesOf(row)) && this.keeps(row));
    const pages = Math.ceil(this.rows.length / this.pageRows);
    this.page = Math.max(Math.min(parseInt(this.stateValue("page")) || 1, pages) - 1, 0);
    const first = this.page * this.pageRows,
      shown = this.rows.slice(first, first + this.pageRows);
    const field = (column, row) => html("td", { class: column.kind ?? "" }, column.show(row));
    const line = (row) =>
      html(
        "tr",
        { title: row.note ?? "", click: ({ target }) => target.closest("a") || this.choose(row) },
        this.columns.map((column) => field(column, row)),
      );
    this.find("tbody").replaceChildren(...shown.map(line));
    this.find(".count").textContent =
      `${whole(this.rows.length)} of ${whole(this.all.length)}` +
      (pages > 1 ? `, rows ${whole(first + 1)} to ${whole(first + shown.length)}` : "");
    Object.assign(this.find(".earlier"), { hidden: pages < 2, disabled: this.page === 0 });
    Object.assign(this.find(".later"), { hidden: pages < 2, disabled: this.page === pages - 1 });
  }
}
