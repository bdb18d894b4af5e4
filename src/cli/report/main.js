// The views of the whole build, and the choice among views by the address's fragment.
/* global h, count, size, duration, figures, requestLink, findingCard, handlerName */
/* global Pager, sortableTable, sum, tallyBar, tallySection, requestView */

const FINDINGS_PER_PAGE = 20;

/** @type {(page: Page) => HTMLElement} */
const requestsView = (page) => {
  const rows = page.requests.map((request, number) => ({ ...request, number, tally: sum(request.tallies) }));
  /** @type {(row: Specialization) => string} */
  const outcome = (row) => (row.outcome === 'specialized' && row.warnings ? 'specialized, with a warning' : row.outcome);
  /** @type {Column<typeof rows[0]>[]} */
  const columns = [
    { title: 'No.', key: (row) => row.number },
    { title: 'Name', key: (row) => row.name, cell: (row) => requestLink(page, row.number) },
    { title: 'Outcome', key: outcome, cell: (row) => h('span', { class: row.warnings ? 'warning' : 'faint' }, [outcome(row)]) },
    { title: 'Bytecodes', key: (row) => row.bytecodes },
    { title: 'Size', key: (row) => row.bytes, cell: (row) => size(row.bytes) },
    { title: 'Time', key: (row) => row.micros, cell: (row) => duration(row.micros) },
    { title: 'Steps', key: (row) => row.steps },
    { title: 'Folded, elided, left', key: (row) => row.tally[2], cell: (row) => tallyBar(row.tally) },
  ];
  return sortableTable(rows, columns, 'Size', (row) => `${row.name} ${outcome(row)}`);
};

/** @type {(page: Page) => HTMLElement} */
const handlersView = (page) => {
  const most = page.handlers.reduce((most, { bytes }) => Math.max(most, bytes), 1);
  /** @type {(handler: Handler) => string} */
  const place = (handler) => [handler.function, handler.line].filter(Boolean).join(', ');
  /** @type {(handler: Handler) => Child} */
  const bar = ({ bytes }) => h('span', { class: 'bar' }, [h('span', { class: 'left', style: `width: ${(100 * bytes) / most}%` })]);
  /** @type {Column<Handler>[]} */
  const columns = [
    { title: 'Handler', key: (row) => handlerName(row).replace(/\d+$/, (n) => n.padStart(10)), cell: handlerName },
    { title: 'Where', key: place },
    { title: 'Copies', key: (row) => row.uses },
    { title: 'Bytes a copy', key: (row) => row.bytes / row.uses, cell: (row) => (row.bytes / row.uses).toFixed(1) },
    {
      title: 'Largest copy',
      key: (row) => row.largest[0],
      cell: ({ largest: [bytes, request] }) => h('a', { href: `#request-${request}` }, [count(bytes)]),
    },
    { title: 'Bytes in all', key: (row) => row.bytes },
    { title: 'Share', key: (row) => row.bytes, cell: bar },
  ];
  return h('div', {}, [
    h('p', { class: 'faint' }, ['What each opcode’s handler costs in the specialized functions. Shared code is not counted.']),
    sortableTable(page.handlers, columns, 'Bytes in all', (row) => `${handlerName(row)} ${place(row)}`),
  ]);
};

/** @type {(page: Page) => HTMLElement} */
const warningsView = (page) => {
  const cards = h('div');
  const pager = new Pager(FINDINGS_PER_PAGE, (start, end) => {
    cards.replaceChildren(...page.findings.slice(start, end).map((finding) => findingCard(page, finding)));
  });
  pager.show(0, page.findings.length);
  return page.findings.length ? h('div', {}, [h('div', { class: 'controls' }, [pager.element]), cards]) : h('p', {}, ['There are none.']);
};

/** @type {(page: Page) => HTMLElement} */
const header = (page) => {
  /** @type {(outcome: string) => string} */
  const ended = (outcome) => count(page.requests.filter((request) => request.outcome === outcome).length);
  return h('header', {}, [
    h('h1', {}, [page.input]),
    h('p', { class: 'faint' }, [`Specialized by rufus ${page.version}`]),
    figures({
      Specialized: ended('specialized'),
      'Fell back': ended('fell back'),
      Skipped: ended('skipped'),
      'Code added': size(page.codeSize),
      'Of that, shared': size(page.sharedSize),
      Output: size(page.outputSize),
      Time: duration(1e6 * page.seconds),
    }),
  ]);
};

/** @type {(page: Page) => void} */
const start = (page) => {
  // Each view is made once, so that it keeps its order and filter.
  const tabs = [
    { name: 'requests', title: `Requests (${count(page.requests.length)})`, view: requestsView(page) },
    { name: 'handlers', title: `Handlers (${count(page.handlers.length)})`, view: handlersView(page) },
    { name: 'instructions', title: 'Folded, elided, left', view: tallySection(page, page.requests) },
    { name: 'warnings', title: `Warnings (${count(page.findings.length)})`, view: warningsView(page) },
  ];
  const [links, main] = [tabs.map(({ name, title }) => h('a', { href: `#${name}` }, [title])), h('main')];
  const route = async () => {
    const { hash } = location;
    const request = Number(/^#request-(\d+)$/.exec(hash)?.[1]);
    const tab = request in page.requests ? null : (tabs.find(({ name }) => hash === `#${name}`) ?? tabs[0]);
    const view = tab?.view ?? (await requestView(page, request));
    if (hash !== location.hash) return;
    links.forEach((link, n) => (link.ariaCurrent = tabs[n] === tab ? 'page' : null));
    main.replaceChildren(view);
    if (!tab) scrollTo(0, 0);
  };
  document.title = `${page.input}: rufus report`;
  document.body.append(header(page), h('nav', {}, links), main);
  addEventListener('hashchange', route);
  route();
};

start(JSON.parse(document.getElementById('data')?.textContent ?? ''));
