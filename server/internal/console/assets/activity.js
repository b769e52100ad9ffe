// Who wrote what: the rows of ACTIVITY, as the series of a chart and as a table to choose from.

import { linkTo, place } from './address.js';
import { command } from './api.js';
import { label, literalGlob, toBytes } from './bytes.js';
import { arrowKeys, el, fill, markCurrent } from './dom.js';
import { clip, count, plural } from './format.js';
import { filterArgs, shortTime } from './selection.js';
import { BARS } from './stacked.js';
import { note } from './states.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/** @typedef {import('./selection.js').Selection} Selection */
/** @typedef {{name: Bulk, writes: string, deletes: string, first: string, last: string, buckets?: string[], libraries?: Bulk[]}} Row */
/** @typedef {import('./stacked.js').Series & {pattern: string | null}} Series */
/**
 * @typedef {object} Grouping
 * @property {string} by
 * @property {string} title
 * @property {import('./selection.js').Filter} filter The filter that chooses one of its rows.
 * @property {string} unnamed What a row with an empty name stands for.
 * @property {(name: Bulk) => Bulk | null} pattern The filter's value for a row; null if none selects just that row.
 */

const MAX_ROWS = 100;
const COLOURS = 7;
const COLON = 0x3a;

/** @type {Record<'client' | 'command' | 'prefix', Grouping>} */
export const GROUPINGS = {
  client: { by: 'client', title: 'Client', filter: 'client', unnamed: 'the server', pattern: (name) => literalGlob(name) },
  command: { by: 'command', title: 'Command', filter: 'command', unnamed: 'no command', pattern: (name) => name || null },
  prefix: {
    by: 'prefix', title: 'Prefix', filter: 'match', unnamed: 'the empty key',
    // A key with no colon is a row of its own.
    pattern: (name) => literalGlob(name, toBytes(name).at(-1) === COLON ? '*' : ''),
  },
};

/** @type {() => Grouping} */
export const grouping = () => Object.values(GROUPINGS).find(({ by }) => by === place().by) ?? GROUPINGS.client;

/** @type {(row: Row, group: Grouping) => string} */
const nameOf = ({ name }, { unnamed }) => (name === '' ? unnamed : label(name));

/**
 * @param {Row} row
 * @param {Grouping} group
 * @returns {string | null} What to type as the grouping's filter, to select that row.
 */
export function patternOf({ name }, group) {
  const pattern = group.pattern(name);
  return pattern === null ? null : label(pattern);
}

/**
 * @param {Selection} selected
 * @param {Grouping} group
 * @param {import('./api.js').Scope} scope
 * @param {import('./api.js').Args} [options]
 * @returns {Promise<Row[]>}
 */
export const readActivity = async (selected, group, scope, options = []) => /** @type {Row[]} */ (
  await command(['ACTIVITY', selected.from, selected.to, 'BY', group.by, ...filterArgs(selected), 'COUNT', MAX_ROWS, ...options], scope));

/**
 * Colours go to the rows with the tallest bars, so that a short spike stands out among steady writers.
 * @param {Row[]} rows With buckets.
 * @param {Grouping} group
 * @returns {Series[]}
 */
export function seriesOf(rows, group) {
  const all = rows.map((row) => ({ name: nameOf(row, group), pattern: patternOf(row, group), counts: (row.buckets ?? []).map(Number) }));
  const tallest = new Set(all.toSorted((a, b) => Math.max(...b.counts) - Math.max(...a.counts)).slice(0, COLOURS));
  const series = all.filter((one) => tallest.has(one)).map((one, i) => ({ ...one, colour: `colour-${i}` }));
  const rest = all.filter((one) => !tallest.has(one));
  const counts = Array.from({ length: BARS }, (_, bar) => rest.reduce((sum, one) => sum + one.counts[bar], 0));
  return rest.length ? [...series, { name: 'others', pattern: null, colour: '', counts }] : series;
}

/**
 * The chart's legend. Choosing a row sets its filter, and choosing it again takes the filter off.
 * @param {Row[]} rows Of the selected window.
 * @param {Row[]} charted Of the whole chart.
 * @param {Grouping} group
 * @param {Series[]} series
 * @param {Partial<import('./address.js').Place>} window Goes into the address with a choice.
 * @returns {{node: HTMLElement, mark: () => void}}
 */
export function writersTable(rows, charted, group, series, window) {
  const lines = rows.map((row) => {
    const [name, pattern] = [nameOf(row, group), patternOf(row, group)];
    const cells = [
      el('i', `swatch ${series.find((one) => one.name === name && one.pattern === pattern)?.colour ?? ''}`),
      el('span', { class: row.name === '' ? 'name muted' : 'name mono', title: clip(name, 500) }, clip(name, 200),
        row.libraries && el('span', 'muted', `  ${clip(row.libraries.map(label).join(', '), 100)}`)),
      el('b', {}, count(Number(row.writes))), el('span', row.deletes === '0' ? 'muted' : 'deletes', count(Number(row.deletes))),
      shortTime(row.first), shortTime(row.last),
    ];
    return { pattern, node: el(pattern === null ? 'div' : 'a', 'writer', ...cells) };
  });
  const list = el('div', 'rows', ...lines.map(({ node }) => node));
  const outside = el('div', { class: 'outside', role: 'status' });
  arrowKeys(list);
  const mark = () => {
    const chosen = place()[group.filter];
    for (const { pattern, node } of lines) {
      if (node instanceof HTMLAnchorElement) linkTo(node, { ...window, [group.filter]: pattern === chosen ? null : pattern, diff: null });
    }
    markCurrent(list, lines.find(({ pattern }) => pattern === chosen)?.node);
    // A drag that cuts a spike short would leave some of the damage in place.
    const [all, selected] = [charted, rows].map((some) => Number(some.find((row) => patternOf(row, group) === chosen)?.writes ?? 0));
    fill(outside, chosen !== null && all > selected &&
      note('The chosen row has ', el('b', {}, `${plural(all - selected, 'more write')} outside the window`), ', which an undo would keep.'));
  };
  mark();
  const head = el('div', 'writer head', el('i'), el('span', 'name', group.title), el('span', {}, 'Writes'), el('span', {}, 'Deletes'),
    el('time', {}, 'First'), el('time', {}, 'Last'));
  const cut = rows.length >= MAX_ROWS && note(`Only the busiest ${MAX_ROWS} are listed and charted.`);
  return { node: el('div', {}, el('div', 'writers', head, list, cut), outside), mark };
}
