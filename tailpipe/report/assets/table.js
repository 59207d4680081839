// A table that can be sorted and filtered. Only one page of rows is in the document, however many there are.

const collator = new Intl.Collator("en", { numeric: true });

class Table {
  // `keeps` says whether a row passes the filter's words, and `choose` is called with a row that is clicked.
  constructor(section, columns, all, { pageRows, keeps, choose }) {
    Object.assign(this, { columns, all, pageRows, keeps, choose, column: null, direction: 1 });
    this.find = (selector) => section.querySelector(selector);
    const headers = columns.map((column) => {
      const click = ({ currentTarget }) => {
        this.direction = this.column === column ? -this.direction : 1;
        this.column = column;
        for (const header of headers) header.removeAttribute("aria-sort");
        currentTarget.setAttribute("aria-sort", this.direction > 0 ? "ascending" : "descending");
        this.refresh();
      };
      const button = html("button", { type: "button" }, column.title);
      return html("th", { class: column.number ? "number" : "", title: column.help, click }, button);
    });
    this.find("thead tr").append(...headers);
    this.find(".controls").addEventListener("input", () => this.refresh());
    this.find(".earlier").addEventListener("click", () => this.showPage(this.page - 1));
    this.find(".later").addEventListener("click", () => this.showPage(this.page + 1));
    this.refresh();
  }

  compare(first, second) {
    const [a, b] = [this.column.value(first), this.column.value(second)];
    if (a === null || b === null) return (a === null) - (b === null); // what is missing goes last either way
    return this.direction * (typeof a === "string" ? collator.compare(a, b) : a - b);
  }

  refresh() {
    const text = this.find(".filter").value;
    this.rows = this.all.filter((row) => this.keeps(row, text));
    if (this.column) this.rows.sort((first, second) => this.compare(first, second));
    this.showPage(0);
  }

  showPage(page) {
    this.page = page;
    const first = page * this.pageRows,
      shown = this.rows.slice(first, first + this.pageRows),
      paged = this.rows.length > this.pageRows;
    const field = (column, row) => html("td", { class: column.number ? "number" : "" }, column.show(row));
    const line = (row) =>
      html(
        "tr",
        { title: row.note ?? "", click: ({ target }) => target.closest("a[href^='#pair=']") || this.choose(row) },
        this.columns.map((column) => field(column, row)),
      );
    this.find("tbody").replaceChildren(...shown.map(line));
    this.find(".count").textContent =
      `${whole(this.rows.length)} of ${whole(this.all.length)}` +
      (paged ? `, rows ${whole(first + 1)} to ${whole(first + shown.length)}` : "");
    Object.assign(this.find(".earlier"), { hidden: !paged, disabled: page === 0 });
    Object.assign(this.find(".later"), { hidden: !paged, disabled: first + this.pageRows >= this.rows.length });
  }
}
