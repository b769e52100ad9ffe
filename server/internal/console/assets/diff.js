// Comparing lines, in bounded time and memory.

/** @typedef {import('./lines.js').Line} Line */
/** @typedef {{line: Line, sign?: '+' | '-', span?: [number, number]}} Row The span is the part of the text that differs. */

/** The most cells of the table. Beyond it, all that lies between the common ends counts as replaced. */
const MAX_CELLS = 4_000_000;

/**
 * @template T
 * @param {ArrayLike<T>} a
 * @param {ArrayLike<T>} b
 * @returns {[number, number]} How much they share at the start, and of the rest at the end.
 */
function commonEnds(a, b) {
  const most = Math.min(a.length, b.length);
  let head = 0;
  let tail = 0;
  while (head < most && a[head] === b[head]) head++;
  while (head + tail < most && a[a.length - 1 - tail] === b[b.length - 1 - tail]) tail++;
  return [head, tail];
}

/**
 * @param {Line[]} before
 * @param {Line[]} after
 * @returns {{rows: Row[], rough: boolean}} Rough if there was too much to find the shortest diff.
 */
export function diff(before, after) {
  /** @type {Map<string, number>} */
  const ids = new Map();
  /** @type {(line: Line) => number} */
  const idOf = ({ name, text, json }) => {
    // A line of JSON does not change by gaining a neighbour.
    const whole = `${name ?? ''}\n${json ? text.replace(/,$/, '') : text}`;
    if (!ids.has(whole)) ids.set(whole, ids.size);
    return ids.get(whole) ?? 0;
  };
  const [a, b] = [before.map(idOf), after.map(idOf)];
  const [head, tail] = commonEnds(a, b);
  const [n, m] = [a.length - head - tail, b.length - head - tail];
  const rough = n * m > MAX_CELLS;

  // shared[i * width + j] is the length of the longest common subsequence of the middles, from i and from j on.
  const width = m + 1;
  const shared = new Uint16Array(rough ? 0 : (n + 1) * width);
  for (let i = n - 1; i >= 0 && !rough; i--) {
    for (let j = m - 1, at = i * width + j; j >= 0; j--, at--) {
      shared[at] = a[head + i] === b[head + j] ? shared[at + width + 1] + 1 : Math.max(shared[at + width], shared[at + 1]);
    }
  }

  /** @type {Row[]} */
  const rows = after.slice(0, head).map((line) => ({ line }));
  for (let i = 0, j = 0; i < n || j < m; ) {
    if (i < n && j < m && !rough && a[head + i] === b[head + j]) {
      rows.push({ line: after[head + j++] });
      i++;
    } else if (j === m || (i < n && (rough || shared[(i + 1) * width + j] >= shared[i * width + j + 1]))) {
      rows.push({ line: before[head + i++], sign: '-' });
    } else {
      rows.push({ line: after[head + j++], sign: '+' });
    }
  }
  return { rows: arrange(rows).concat(after.slice(head + m).map((line) => ({ line }))), rough };
}

/**
 * In each run of changes, brings a field's old and new lines together and marks the words that differ.
 * @param {Row[]} rows
 * @returns {Row[]}
 */
function arrange(rows) {
  /** @type {Row[][]} */
  const groups = [];
  /** @type {Map<string | undefined, {'-': Row[], '+': Row[]}>} */
  const run = new Map();
  for (const row of [...rows, null]) {
    if (row?.sign) {
      const field = run.get(row.line.name) ?? { '-': [], '+': [] };
      field[row.sign].push(row);
      run.set(row.line.name, field);
      continue;
    }
    for (const { '-': removed, '+': added } of run.values()) {
      for (let i = 0; i < Math.min(removed.length, added.length); i++) markPair(removed[i], added[i]);
      groups.push(removed, added);
    }
    run.clear();
    if (row) groups.push([row]);
  }
  return groups.flat();
}

/** @type {(old: Row, fresh: Row) => void} */
function markPair(old, fresh) {
  const [a, b] = [old, fresh].map(({ line }) => line.text.match(/[\p{L}\p{N}]{1,32}|./gsu) ?? []);
  const [head, tail] = commonEnds(a, b);
  const [start, end] = [a.slice(0, head).join(''), a.slice(a.length - tail).join('')];
  if (!/[\p{L}\p{N}]/u.test(start + end)) return;
  for (const row of [old, fresh]) row.span = [start.length, row.line.text.length - end.length];
}
