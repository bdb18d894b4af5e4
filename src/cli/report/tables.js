// Tables that sort and filter. Only one page of rows is in the document at a time, however many there are.
/* global h, count */
/* exported Pager, sortableTable, sum, tallyBar, tallySection */

const ROWS_PER_PAGE = 100;

class Pager {
  /**
   * @param {number} perPage
   * @param {(start: number, end: number) => void} draw
   */
  constructor(perPage, draw) {
    this.perPage = perPage;
    this.draw = draw;
    this.start = this.length = 0;
    this.status = h('span', { class: 'faint', role: 'status' });
    this.previous = h('button', {}, ['Previous']);
    this.next = h('button', {}, ['Next']);
    this.previous.onclick = () => this.show(this.start - perPage, this.length);
    this.next.onclick = () => this.show(this.start + perPage, this.length);
    this.element = h('div', { class: 'pager' }, [this.status, this.previous, this.next]);
  }

  /** Draws the page that has the item `index`, given the number of items.
   * @param {number} index
   * @param {number} length */
  show(index, length) {
    [this.start, this.length] = [index - (index % this.perPage), length];
    const end = Math.min(length, this.start + this.perPage);
    this.status.textContent = length ? `${count(this.start + 1)}–${count(end)} of ${count(length)}` : 'none';
    this.previous.disabled = this.start === 0;
    this.next.disabled = end === length;
    this.previous.hidden = this.next.hidden = length <= this.perPage;
    this.draw(this.start, end);
  }
}

/**
 * @template Row
 * @param {Row[]} rows
 * @param {Column<Row>[]} columns
 * @param {string} sortedBy The title of the column to start with.
 * @param {(row: Row) => string} [searchText] Without it there is no filter.
 * @returns {HTMLElement}
 */
function sortableTable(rows, columns, sortedBy, searchText) {
  const isNumeric = columns.map(({ key }) => rows.length > 0 && typeof key(rows[0]) === 'number');
  const alignment = isNumeric.map((is) => ({ class: is ? 'number' : '' }));
  const [body, search] = [h('tbody'), h('input', { type: 'search', placeholder: 'Filter', 'aria-label': 'Filter' })];
  let [sorted, shown] = [rows, rows];

  /** @type {(row: Row, column: Column<Row>) => Child} */
  const content = (row, { key, cell }) => {
    const value = key(row);
    return cell?.(row) ?? (typeof value === 'number' ? count(value) : value);
  };
  const pager = new Pager(ROWS_PER_PAGE, (start, end) => {
    const cells = shown.slice(start, end).map((row) => columns.map((it, n) => h('td', alignment[n], [content(row, it)])));
    body.replaceChildren(...cells.map((row) => h('tr', {}, row)));
  });
  search.oninput = filter;
  function filter() {
    const wanted = search.value.toLowerCase();
    shown = wanted && searchText ? sorted.filter((row) => searchText(row).toLowerCase().includes(wanted)) : sorted;
    pager.show(0, shown.length);
  }

  const heads = columns.map(({ title }, n) => h('th', alignment[n], [h('button', {}, [title])]));
  /** @type {(index: number) => void} */
  const sort = (index) => {
    const [before, { key }] = [heads[index].ariaSort, columns[index]];
    const sign = (before ? before === 'ascending' : isNumeric[index]) ? -1 : 1;
    heads.forEach((head) => head.removeAttribute('aria-sort'));
    heads[index].ariaSort = sign < 0 ? 'descending' : 'ascending';
    const keyed = rows.map((row) => ({ row, key: key(row) }));
    sorted = keyed.sort((a, b) => sign * (Number(a.key > b.key) - Number(a.key < b.key))).map(({ row }) => row);
    filter();
  };
  heads.forEach((head, index) => (head.onclick = () => sort(index)));
  sort(columns.findIndex(({ title }) => title === sortedBy));

  const table = h('div', { class: 'wide' }, [h('table', {}, [h('thead', {}, [h('tr', {}, heads)]), body])]);
  return searchText ? h('div', {}, [h('div', { class: 'controls' }, [search, pager.element]), table]) : table;
}

const FATES = {
  folded: 'its result was known, or its branch or call was decided',
  elided: 'it needs no code',
  left: 'it still runs',
};

/** @type {(tallies: Tally[]) => Tally} */
const sum = (tallies) => tallies.reduce((a, b) => [a[0] + b[0], a[1] + b[1], a[2] + b[2]], [0, 0, 0]);

/** @type {(tally: Tally) => HTMLElement} */
const tallyBar = (tally) => {
  const fates = Object.keys(FATES);
  const title = fates.map((fate, n) => `${count(tally[n])} ${fate}`).join(', ');
  return h('span', { class: 'bar', title }, fates.map((fate, n) => h('span', { class: fate, style: `flex: ${tally[n]}` })));
};

/** What became of the interpreter's instructions in these requests.
 * @type {(page: Page, requests: Specialization[]) => HTMLElement} */
const tallySection = (page, requests) => {
  const counted = requests.filter(({ tallies }) => tallies.length > 0);
  const rows = page.kinds.map((kind, n) => ({ kind, tally: sum(counted.map(({ tallies }) => tallies[n])) }));
  /** @type {Column<typeof rows[0]>[]} */
  const columns = [
    { title: 'Kind', key: ({ kind }) => kind },
    { title: 'Folded', key: ({ tally }) => tally[0] },
    { title: 'Elided', key: ({ tally }) => tally[1] },
    { title: 'Left', key: ({ tally }) => tally[2] },
    { title: 'Shares', key: ({ tally: [a, b, left] }) => left / (a + b + left || 1), cell: ({ tally }) => tallyBar(tally) },
  ];
  const legend = Object.entries(FATES).map(([fate, meaning]) =>
    h('span', {}, [h('span', { class: `swatch ${fate}` }), `${fate}: ${meaning}`]),
  );
  return h('section', { class: 'tallies' }, [
    h('h2', {}, ['The interpreter’s instructions']),
    h('p', { class: 'faint' }, ['Each counts once for each bytecode that reaches it.']),
    h('p', { class: 'faint legend' }, legend),
    sortableTable(rows, columns, 'Left'),
  ]);
};
