// Showing one value, or how two differ, with a note for whatever is left out.

import { identity, same } from './bytes.js';
import { drawDiff, drawLines } from './code.js';
import { diff } from './diff.js';
import { button, el, fill } from './dom.js';
import { count, plural, size } from './format.js';
import { commandLines, isBinary, linesOf } from './lines.js';
import { load, note } from './states.js';
import { ABSENT, MAX_STRING_BYTES, membersChanged, readMembers, readVersion } from './values.js';

/** @typedef {import('./values.js').Value} Value */
/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./history.js').Entry} Entry */

/** @type {Record<string, string>} */
const NOUNS = { hash: 'field', set: 'member', zset: 'member', list: 'element', stream: 'message' };

/** @type {(value: Value) => string} */
export const extent = ({ type, length }) => (type === 'string' ? size(length) : plural(length, NOUNS[type]));

/**
 * @param {Value} value
 * @param {AbortSignal} signal
 * @returns {Child[]}
 */
export function showValue(value, signal) {
  if (value.length === 0) return [note(value.type === 'none' ? 'There is no value.' : `An empty ${value.type}.`)];
  if (value.whole) return [drawLines(linesOf(value))];
  if (value.type === 'string') {
    return [note(`Showing the first ${size(MAX_STRING_BYTES)} of ${size(value.length)}.`), drawLines(linesOf(value))];
  }

  const [where, pane] = [el('span'), el('div')];
  /** @type {{page: Value, from: number}[]} The pages that led to the one on show, which is last. */
  const trail = [{ page: value, from: 0 }];
  const draw = () => {
    const { page, from } = trail[trail.length - 1];
    fill(where, `Showing ${count(from + 1)} to ${count(from + page.items.length)} of ${extent(value)}.`);
    back.disabled = trail.length === 1;
    forth.disabled = !page.next;
    return [drawLines(linesOf(page))];
  };
  const back = button('Previous', () => pane.ariaBusy || (trail.pop(), fill(pane, ...draw())));
  const forth = button('Next', () => pane.ariaBusy || load(pane, signal, async () => {
    const { page, from } = trail[trail.length - 1];
    if (page.next) trail.push({ page: await page.next(), from: from + page.items.length });
    return draw();
  }));
  fill(pane, ...draw());
  return [el('div', 'note pager', where, back, forth), pane];
}

/**
 * Leaves out the members that the other value may have in a part that was not read.
 * @param {Value} value
 * @param {Value} other
 * @returns {Value}
 */
function comparable(value, other) {
  if (other.whole || other.type !== value.type || value.type === 'list') return value;
  const names = new Set(other.items.map(({ name }) => identity(name)));
  return { ...value, items: value.items.filter(({ name }) => names.has(identity(name))) };
}

/**
 * @param {Value} before
 * @param {Value} after
 * @returns {Child[]}
 */
export function showDiff(before, after) {
  const binary = isBinary(before.text) || isBinary(after.text);
  const { rows, rough } = diff(linesOf(comparable(before, after), binary), linesOf(comparable(after, before), binary));
  const cut = [after, before].find((value) => !value.whole);
  const retyped = before.type !== after.type && before !== ABSENT && after !== ABSENT;
  const part = cut && (cut.type === 'string' ? `the first ${size(MAX_STRING_BYTES)}` : `up to ${count(cut.items.length)}`);
  let alike = same(before.text, after.text) ? 'The value is the same.' : 'Only the white space of the JSON differs.';
  if (cut) alike = 'There is no difference in that part.';
  return [
    retyped && note(`The type changes from ${before.type} to ${after.type}.`),
    cut && note(`Only ${part} of ${extent(cut)} are compared.`),
    cut && !retyped && before.length * after.length > 0 && before.length !== after.length &&
      note(`The length changes from ${count(before.length)} to ${count(after.length)}.`),
    rough && note('So much differs that the lines between the first and last difference are shown as all replaced.'),
    !retyped && !rows.some((row) => row.sign) && note(alike),
    rows.length > 0 && drawDiff(rows),
  ];
}

/**
 * Shows what a version changed. Of a large collection, only the members that it names are read.
 * @param {import('./bytes.js').Bulk} key
 * @param {Entry | null} previous Null if the key was absent.
 * @param {Entry} entry
 * @param {Value} after
 * @param {import('./api.js').Scope} scope
 * @returns {Promise<Child[]>}
 */
export async function showChange(key, previous, entry, after, scope) {
  const { change } = entry;
  const members = change && previous?.type === entry.type ? membersChanged(change) : null;
  const before = !previous ? ABSENT : members && !after.whole ? null : await readVersion(key, previous, scope);
  // A stream's groups are no part of its lines.
  const commands = entry.type === 'stream' && change?.some(([name]) => name !== 'XADD');
  if (before?.whole && after.whole && !commands) return showDiff(before, after);
  if (previous && members) {
    const [old, fresh] = await Promise.all([readMembers(key, previous, members, scope), readMembers(key, entry, members, scope)]);
    return [note(`Showing only what this version touched, of ${extent(after)}.`), ...showDiff(old, fresh)];
  }
  if (change?.length === 0) return [note('The value is the same.')];
  if (change) return [note('What this version did, as commands:'), drawLines(commandLines(change))];
  return showDiff(before ?? ABSENT, after);
}
