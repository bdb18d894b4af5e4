// The view of one request: its bytecode offsets beside the code that is left, and its graph.
/* global h, count, size, duration, figures, findingCard, handlerName, Pager, tallySection, flowOf, drawGraph, partName */
/* exported requestView */

const PARTS_PER_PAGE = 400;

/** @type {(listing: string) => Promise<Part[]>} */
const unpack = (listing) => {
  const bytes = Uint8Array.from(atob(listing), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream('deflate'))).json();
};

/** @type {(page: Page, part: Part) => HTMLElement} */
const partRow = (page, part) => {
  const handler = part.handler === null ? null : page.handlers[part.handler];
  const about = handler ? [handlerName(handler), h('div', { class: 'faint' }, [handler.line ?? ''])] : [];
  return h('tr', {}, [
    h('td', { class: 'number' }, [partName(part)]),
    h('td', {}, about),
    h('td', { class: 'number' }, [count(part.bytes)]),
    h('td', {}, [part.code ? h('pre', {}, [part.code]) : h('span', { class: 'faint' }, ['nothing'])]),
  ]);
};

/** @type {(page: Page, parts: Part[]) => HTMLElement} */
const codeSection = (page, parts) => {
  const [flow, graph, body] = [flowOf(parts), h('div', { class: 'graph' }), h('tbody')];
  const heads = ['Offset', 'Handler', 'Bytes', 'What is left, in rufus’s IR'].map((title, n) =>
    h('th', { class: n % 2 ? '' : 'number' }, [title]),
  );
  const listing = h('div', { class: 'listing' }, [h('table', {}, [h('thead', {}, [h('tr', {}, heads)]), body])]);
  /** @type {(range: { first: number, last: number }) => void} */
  const choose = ({ first, last }) => {
    const rows = [...body.rows];
    rows.forEach((row, n) => row.classList.toggle('chosen', pager.start + n >= first && pager.start + n <= last));
    listing.scrollTop = rows[Math.max(0, first - pager.start)].offsetTop - heads[0].offsetHeight;
  };
  const pager = new Pager(PARTS_PER_PAGE, (start, end) => {
    body.replaceChildren(...parts.slice(start, end).map((part) => partRow(page, part)));
    graph.replaceChildren(drawGraph(parts, flow, [start, end], choose));
    listing.scrollTop = graph.scrollTop = 0;
  });
  pager.show(0, parts.length);

  const seek = h('input', { type: 'number', min: 0, placeholder: 'Go to a bytecode offset', 'aria-label': 'Offset' });
  seek.oninput = () => {
    const index = Math.max(0, parts.findLastIndex(({ offset }) => offset !== null && offset <= seek.valueAsNumber));
    pager.show(index, parts.length);
    choose({ first: index, last: index });
  };
  return h('section', {}, [
    h('h2', {}, ['Control flow and code']),
    h('p', { class: 'faint' }, ['A box is a run of bytecodes; choose one to see its code. Jumps back are on the left, and cold paths are dashed.']),
    h('div', { class: 'controls' }, [seek, pager.element]),
    h('div', { class: 'function' }, [graph, listing]),
  ]);
};

/** @type {(page: Page, number: number) => Promise<HTMLElement>} */
const requestView = async (page, number) => {
  const request = page.requests[number];
  const view = h('div', {}, [
    h('h2', { class: 'name' }, [request.name]),
    figures({
      Request: count(number),
      Outcome: request.outcome,
      Bytecodes: count(request.bytecodes),
      Size: size(request.bytes),
      Time: duration(request.micros),
      Steps: count(request.steps),
    }),
    ...page.findings.filter(({ requests }) => requests.includes(number)).map((finding) => findingCard(page, finding)),
  ]);
  if (request.listing !== null) {
    view.append(codeSection(page, await unpack(request.listing)));
  } else if (request.outcome === 'specialized') {
    view.append(h('p', {}, ['The page has no room for this code. Build again with ', h('code', {}, [`--only ${number}`]), '.']));
  }
  if (request.tallies.length > 0) view.append(tallySection(page, [request]));
  return view;
};
