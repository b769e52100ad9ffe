// The keys that differ between the two ends of a window, from DIFF. It knows nothing of writers, so
// the nearest thing to one writer's damage is the diff of the prefixes which that writer wrote to.

import { GROUPINGS, patternOf, readActivity } from './activity.js';
import { linkTo, place } from './address.js';
import { command, failedWith } from './api.js';
import { fromBytes, label, toBytes, unlabel } from './bytes.js';
import { drawDiff } from './code.js';
import { diff } from './diff.js';
import { button, el, fill } from './dom.js';
import { clip, count, plural, toSecond } from './format.js';
import { linesOf } from './lines.js';
import { showDiff } from './show.js';
import { empty, load, note } from './states.js';
import { ABSENT, MAX_STRING_BYTES } from './values.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./selection.js').Selection} Selection */
/** @typedef {{db: number, signal: AbortSignal}} Scope */
/** @typedef {{element: Bulk, before: Bulk | null, after: Bulk | null, expires_before?: string | null, expires_after?: string | null}} ElementChange */
/**
 * @typedef {object} Difference
 * @property {Bulk} key
 * @property {'added' | 'removed' | 'changed'} change
 * @property {string} type
 * @property {string} [type_before]
 * @property {Bulk | null} [before]
 * @property {Bulk | null} [after]
 * @property {ElementChange[]} [elements]
 * @property {string} [more_elements]
 * @property {string | null} [expires_before]
 * @property {string | null} [expires_after]
 */
/** @typedef {{cursor: string, entries: Difference[], values: boolean}} Page */

const PAGE = 20;
const MAX_PREFIXES = 5;

/** @type {(text: Bulk | null | undefined) => import('./values.js').Value} */
function stringValue(text) {
  if (text === null || text === undefined) return ABSENT;
  const bytes = toBytes(text);
  const whole = bytes.length <= MAX_STRING_BYTES;
  return { ...ABSENT, type: 'string', length: bytes.length, whole, text: whole ? text : fromBytes(bytes.subarray(0, MAX_STRING_BYTES), true) };
}

/**
 * @param {string} type
 * @param {Bulk} name
 * @param {Bulk | null} value A stream's message is a JSON array of its fields and values.
 * @param {string | null} [expires]
 * @returns {import('./lines.js').Line[]}
 */
function elementLines(type, name, value, expires) {
  if (value === null) return [];
  const values = type === 'stream' ? /** @type {Bulk[]} */ (JSON.parse(String(value))) : [value];
  return linesOf({ ...ABSENT, type, items: [{ name, values, expires }] });
}

/** @type {(time: string | null | undefined) => string} */
const deadline = (time) => (time ? toSecond(time) : 'none');

/**
 * @param {Difference} entry
 * @param {string} to
 * @returns {HTMLElement}
 */
function drawDifference(entry, to) {
  const { key, change, type, type_before: oldType = type, before, after, elements = [] } = entry;
  const rows = elements.flatMap((one) =>
    diff(elementLines(oldType, one.element, one.before, one.expires_before), elementLines(type, one.element, one.after, one.expires_after)).rows);
  const more = Number(entry.more_elements ?? 0);
  return el('article', 'difference',
    el('header', {}, linkTo(el('a', 'mono', clip(label(key), 300)), { key, version: to }), el('span', 'muted', type), el('span', `chip ${change}`, change)),
    oldType !== type && note(`The type changes from ${oldType} to ${type}.`),
    ...((before ?? after ?? null) === null ? [] : showDiff(stringValue(before), stringValue(after))),
    rows.length > 0 && drawDiff(rows),
    more > 0 && note(`${plural(more, 'more element')} left out.`),
    change === 'changed' && Boolean(entry.expires_before || entry.expires_after) &&
      note(`The deadline changes from ${deadline(entry.expires_before)} to ${deadline(entry.expires_after)}.`));
}

/**
 * @param {import('./api.js').Args} args A DIFF with no cursor.
 * @param {string} cursor
 * @param {Scope} scope
 * @returns {Promise<Page>} Without values if they are too large, and empty only at the end.
 */
async function readPage(args, cursor, scope) {
  /** @type {(values: boolean) => Promise<Page>} */
  const read = async (values) => {
    const options = [...(cursor === '0' ? [] : ['CURSOR', cursor]), 'COUNT', PAGE, ...(values ? ['WITHVALUES'] : [])];
    const [next, entries] = /** @type {[string, Difference[]]} */ (await command([...args, ...options], scope));
    return { cursor: next, entries, values };
  };
  const page = await read(true).catch((error) => (failedWith(error, 'TOOLARGE') ? read(false) : Promise.reject(error)));
  return page.entries.length === 0 && page.cursor !== '0' ? readPage(args, page.cursor, scope) : page;
}

/**
 * @param {Selection} selected
 * @param {Scope} scope
 * @returns {Promise<string[]>} The patterns of the prefixes that the chosen client or command wrote to most.
 */
async function prefixesOf(selected, scope) {
  if (selected.match !== null || (selected.client ?? selected.command) === null) return [];
  const rows = await readActivity(selected, GROUPINGS.prefix, scope);
  return rows.flatMap((row) => patternOf(row, GROUPINGS.prefix) ?? []).slice(0, MAX_PREFIXES);
}

/**
 * @param {Selection} selected
 * @param {Scope} scope
 * @returns {Promise<Child[]>}
 */
export async function windowDiff(selected, scope) {
  const prefixes = await prefixesOf(selected, scope);
  const pattern = selected.match ?? place().diff ?? prefixes.find((glob) => /:\*"?$/.test(glob)) ?? '*';
  const args = ['DIFF', selected.from, selected.to, 'MATCH', unlabel(pattern)];
  const tabs = [...new Set([...prefixes, pattern, '*'])].map((glob) =>
    linkTo(el('a', { 'aria-current': glob === pattern && 'true', title: clip(glob, 500) }, glob === '*' ? 'All keys' : clip(glob, 24)), { diff: glob }));
  const head = [
    selected.match === null && tabs.length > 1 && el('nav', { class: 'tabs', 'aria-label': 'Keys in the diff' }, ...tabs),
    note(el('b', {}, 'Everyone’s changes'), ...(pattern === '*' ? [] : [' to ', el('code', {}, clip(pattern, 100))]),
      ', from the start of the window to its end. Undo takes back only the selected writes.'),
  ];
  /** @type {Page[]} The pages that led to the one on show, which is last. */
  const trail = [await readPage(args, '0', scope)];
  if (trail[0].entries.length === 0) return [...head, empty('No key differs', 'These keys were the same at both ends of the window.')];

  const [where, pane] = [el('span'), el('div', 'entries')];
  const draw = () => {
    const { cursor, entries, values } = trail[trail.length - 1];
    const last = trail.reduce((sum, page) => sum + page.entries.length, 0);
    fill(where, entries.length ? `Keys ${count(last - entries.length + 1)} to ${count(last)}${cursor === '0' ? ` of ${count(last)}` : ''}` : 'No more keys');
    back.disabled = trail.length === 1;
    forth.disabled = cursor === '0';
    pane.scrollTop = 0;
    return [!values && note('The values on this page are too large to show. Open a key to see its changes.'),
      ...entries.map((entry) => drawDifference(entry, selected.to))];
  };
  const back = button('Previous', () => pane.ariaBusy || (trail.pop(), fill(pane, ...draw())));
  const forth = button('Next', () => pane.ariaBusy || load(pane, scope.signal, async () => {
    trail.push(await readPage(args, trail[trail.length - 1].cursor, scope));
    return draw();
  }));
  fill(pane, ...draw());
  return [...head, pane, el('div', 'note pager', where, back, forth)];
}
