// Makes elements and formats figures. Strings become text nodes, never markup: many of them are the guest's.
/* exported h, svg, count, size, duration, figures, requestLink, findingCard, handlerName */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 * @returns {E}
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  for (const child of children) element.append(child);
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function h(tag, attributes = {}, children = []) {
  return filled(document.createElement(tag), attributes, children);
}

/** @type {(tag: string, attributes: Record<string, string | number>, children?: Child[]) => SVGElement} */
const svg = (tag, attributes, children = []) =>
  filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

/** @type {(number: number) => string} */
const count = new Intl.NumberFormat('en').format;

/** @type {(bytes: number) => string} */
const size = (bytes) => {
  if (bytes < 10_000) return `${count(bytes)} B`;
  return bytes < 1_000_000 ? `${Math.round(bytes / 1024)} KiB` : `${(bytes / 1024 / 1024).toFixed(1)} MiB`;
};

/** @type {(micros: number) => string} */
const duration = (micros) => (micros < 1e6 ? `${(micros / 1e3).toFixed(2)} ms` : `${(micros / 1e6).toFixed(2)} s`);

/** @type {(values: Record<string, string>) => HTMLElement} */
const figures = (values) => {
  const boxes = Object.entries(values).map(([name, value]) => h('div', {}, [h('dt', {}, [name]), h('dd', {}, [value])]));
  return h('dl', { class: 'figures' }, boxes);
};

/** @type {(page: Page, number: number) => HTMLElement} */
const requestLink = (page, number) => h('a', { href: `#request-${number}` }, [page.requests[number].name || '(no name)']);

/** @type {(handler: Handler) => string} */
const handlerName = (handler) => (handler.opcode === null ? handler.function : `opcode ${handler.opcode}`);

/** Sets what stands between backticks as code.
 * @type {(text: string) => Child[]} */
const prose = (text) => text.split('`').map((piece, index) => (index % 2 ? h('code', {}, [piece]) : piece));

/** @type {(page: Page, finding: Finding) => HTMLElement} */
const findingCard = (page, { reason, steps, help, requests }) => {
  const shown = requests.slice(0, 5);
  const links = shown.flatMap((number, index) => [index ? ', ' : 'In ', requestLink(page, number)]);
  if (requests.length > shown.length) links.push(` and ${count(requests.length - shown.length)} more`);
  return h('section', { class: 'finding' }, [
    h('h3', {}, prose(reason)),
    h('ol', {}, steps.map(([text, place]) => h('li', {}, [...prose(text), ' ', h('code', { class: 'faint' }, [place])]))),
    ...help.map((line) => h('p', {}, [h('b', {}, ['Help: ']), ...prose(line)])),
    h('p', { class: 'faint' }, links),
  ]);
};
