// Draws a function's control flow. The boxes stand in the order of the bytecode, with jumps forward on their right
// and jumps back on their left, so the layout takes no search and a loop looks like one.
/* global svg, size */
/* exported flowOf, drawGraph, partName */

const BOX = { width: 176, height: 26, gap: 18 };
const LANE = { width: 11, most: 12 };

/** @type {(part: Part) => string} */
const partName = (part) => String(part.offset ?? part.role);

/** Joins the parts into runs. A cold way out does not end one, and a part with no code is in none.
 * @type {(parts: Part[]) => { runs: Run[], arcs: Arc[] }} */
const flowOf = (parts) => {
  const waysIn = parts.map(() => 0);
  for (const { successors } of parts) for (const [to] of successors) waysIn[to]++;
  /** @type {Run[]} */
  const runs = [];
  const runOf = parts.map(({ role, bytes, code }, index) => {
    if (!code) return -1;
    const before = parts[runs.at(-1)?.last ?? -1];
    const likely = before?.role === 'bytecode' ? before.successors.filter(([, cold]) => !cold) : [];
    const joins = role === 'bytecode' && waysIn[index] === 1 && likely.length === 1 && likely[0][0] === index;
    if (!joins) runs.push({ first: index, last: index, bytes: 0 });
    const run = runs[runs.length - 1];
    [run.last, run.bytes] = [index, run.bytes + bytes];
    return runs.length - 1;
  });

  /** @type {Map<string, Arc>} */
  const arcs = new Map();
  parts.forEach(({ successors }, index) => {
    for (const [part, cold] of successors) {
      const [from, to] = [runOf[index], runOf[part]];
      const key = `${from} ${to}`;
      if (runs[to].first === part) arcs.set(key, { from, to, cold: cold && (arcs.get(key)?.cold ?? true) });
    }
  });
  return { runs, arcs: [...arcs.values()] };
};

/** A lane for each target, the short spans innermost. Arcs to one run share it.
 * @type {(arcs: Arc[]) => Map<number, number>} */
const lanesOf = (arcs) => {
  /** @type {Map<number, [number, number]>} */
  const spans = new Map();
  for (const { from, to } of arcs) {
    const [low, high] = spans.get(to) ?? [to, to];
    spans.set(to, [Math.min(low, from), Math.max(high, from)]);
  }
  /** @type {[number, number][][]} */
  const taken = Array.from({ length: LANE.most }, () => []);
  const shortestFirst = [...spans].sort(([, a], [, b]) => a[1] - a[0] - (b[1] - b[0]));
  return new Map(
    shortestFirst.map(([to, [low, high]]) => {
      const free = taken.findIndex((lane) => lane.every((other) => other[1] <= low || other[0] >= high));
      const lane = free < 0 ? to % LANE.most : free;
      taken[lane].push([low, high]);
      return [to, lane];
    }),
  );
};

/**
 * Draws the runs that have a part from `start` up to `end`. An arc to any other run leaves the picture.
 * @param {Part[]} parts
 * @param {{ runs: Run[], arcs: Arc[] }} flow
 * @param {[number, number]} range
 * @param {(run: Run) => void} choose
 * @returns {SVGElement}
 */
function drawGraph(parts, { runs, arcs }, [start, end], choose) {
  const [first, last] = [start, end - 1].map((part) => runs.findLastIndex((run) => run.first <= part));
  const shown = arcs.filter(({ from, to }) => [from, to].some((run) => run >= first && run <= last));
  const sides = [shown.filter(({ from, to }) => to <= from), shown.filter(({ from, to }) => to > from + 1)].map(lanesOf);
  const [left, right] = sides.map((lanes) => LANE.width * (2 + Math.max(-1, ...lanes.values())) + 8);
  /** @type {(run: number) => number} */
  const top = (run) => BOX.gap + (Math.min(Math.max(run, first - 2), last + 2) - first) * (BOX.height + BOX.gap);

  /** @type {(arc: Arc) => string} */
  const course = ({ from, to }) => {
    if (to === from + 1) return `M${left + BOX.width / 2},${top(from) + BOX.height}V${top(to)}`;
    const isBack = to <= from;
    const [edge, reach] = [isBack ? left : left + BOX.width, LANE.width * (1 + (sides[isBack ? 0 : 1].get(to) ?? 0)) + 4];
    return `M${edge},${top(from) + 0.75 * BOX.height}h${isBack ? -reach : reach}V${top(to) + 0.25 * BOX.height}H${edge}`;
  };
  const paths = shown.map((arc) => {
    const kind = `arc${arc.to <= arc.from ? ' back' : ''}${arc.cold ? ' cold' : ''}`;
    return svg('path', { class: kind, d: course(arc), 'marker-end': 'url(#head)' });
  });

  const boxes = runs.slice(first, last + 1).map((run, index) => {
    const name = [...new Set([run.first, run.last])].map((part) => partName(parts[part])).join('–');
    const box = svg('g', { class: 'run', role: 'button', tabindex: 0, transform: `translate(${left} ${top(first + index)})` }, [
      svg('rect', { width: BOX.width, height: BOX.height, rx: 4 }),
      svg('text', { x: 8, y: 17 }, [name]),
      svg('text', { class: 'faint', x: BOX.width - 8, y: 17, 'text-anchor': 'end' }, [size(run.bytes)]),
    ]);
    box.onclick = () => choose(run);
    box.onkeydown = ({ key }) => void (key === 'Enter' && choose(run));
    return box;
  });

  const shape = { markerUnits: 'userSpaceOnUse', markerWidth: 7, markerHeight: 7, refX: 7, refY: 3.5, orient: 'auto' };
  const head = svg('marker', { id: 'head', ...shape }, [svg('path', { d: 'M0,0L7,3.5L0,7z' })]);
  const frame = { width: left + BOX.width + right, height: top(last + 1), 'aria-label': 'Control-flow graph' };
  return svg('svg', frame, [head, ...paths, ...boxes]);
}
