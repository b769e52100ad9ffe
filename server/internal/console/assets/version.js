// One version of a key: who wrote it, what it changed, and what can be done with it.

import { linkTo, place } from './address.js';
import { el } from './dom.js';
import { exact, span, toSecond } from './format.js';
import { goneAt, writer } from './history.js';
import { withinHistory } from './server.js';
import { extent, showChange, showValue } from './show.js';
import { note } from './states.js';
import { secondsBetween } from './time.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./history.js').Entry} Entry */
/**
 * @typedef {object} Version
 * @property {import('./bytes.js').Bulk} key
 * @property {Entry} entry
 * @property {Entry | undefined} previous
 * @property {import('./values.js').Value} value
 * @property {boolean} newest
 * @property {ReturnType<typeof goneAt>} gone At the time on show.
 */

/**
 * @param {Version} version
 * @returns {Child[]}
 */
export function versionFacts({ entry, value, gone }) {
  const deadline = gone ? undefined : entry.expires_at;
  return [
    value.type !== 'none' && el('span', 'chip', value.type),
    gone && el('span', 'chip gone', gone),
    value.type !== 'none' && el('span', {}, extent(value)),
    deadline && el('span', { title: exact(deadline) }, `expires ${toSecond(deadline)}`),
  ];
}

/**
 * @param {Version} version
 * @param {() => unknown} revert
 * @returns {HTMLElement}
 */
export function versionHeader({ entry, previous, newest, gone }, revert) {
  /** @type {(text: string, kind: string, change: Partial<import('./address.js').Place>) => HTMLElement} */
  const link = (text, kind, change) => linkTo(el('a', kind, text), change);
  /** @type {Child[]} */
  const actions = [];
  if (place().version) {
    const at = newest ? null : withinHistory(entry.time);
    actions.push(link(newest ? 'Follow the latest' : 'Go to this time', 'button', { at, version: null }));
  }
  if (!newest || gone === 'expired' || gone === 'evicted') {
    actions.push(el('button', { class: 'primary', 'data-key': 'r', click: revert }, `Revert to v${entry.version}…`));
  } else if (gone && previous?.deleted === '0') {
    actions.push(link(`See v${previous.version} to restore it`, 'button primary', { version: withinHistory(previous.time) }));
  }
  const origin = entry.command === 'snapshot'
    ? ['Written before history starts,']
    : [el('code', {}, entry.command.toUpperCase()), ' by ', el('b', {}, writer(entry))];
  return el('header', {},
    el('h2', {}, `Version ${entry.version}`, newest && el('span', 'chip latest', 'latest')),
    el('div', 'actions', ...actions),
    el('p', 'muted', ...origin, ' ', el('time', { datetime: entry.time }, `at ${exact(entry.time)}`)));
}

/**
 * @param {Version} version
 * @param {{db: number, signal: AbortSignal}} scope
 * @returns {Promise<HTMLElement>}
 */
export async function versionBody({ key, entry, previous, value, gone }, scope) {
  const { whole } = place();
  const comparable = entry.command !== 'snapshot'; // what came before it is no longer known
  /** @type {(text: string, showsValue: boolean) => HTMLElement} */
  const tab = (text, showsValue) =>
    linkTo(el('a', showsValue === whole ? { 'aria-current': 'true' } : { 'data-key': 'd' }, text), { whole: showsValue });
  const tabs = [tab(previous ? `Diff from v${previous.version}` : 'Diff', false), tab('Value', true)];
  const before = previous && !goneAt(previous, entry.time) ? previous : null;
  const content = whole || !comparable
    ? showValue(value, scope.signal)
    : [previous && lifetimeNote(previous, entry), ...(await showChange(key, before, entry, value, scope))];
  return el('div', 'panel',
    comparable && el('nav', { class: 'tabs', 'aria-label': 'Show' }, ...tabs),
    gone === 'expired' && note(`It expired at ${toSecond(entry.expires_at ?? '')}.`),
    gone === 'evicted' && note(`It was evicted at ${toSecond(entry.evicted_at ?? '')}.`),
    ...content);
}

/**
 * Says what a diff of the values cannot.
 * @type {(previous: Entry, entry: Entry) => Child}
 */
function lifetimeNote(previous, entry) {
  const gone = goneAt(previous, entry.time);
  if (gone) return gone !== 'deleted' && note(`Version ${previous.version} was gone by then: ${gone}.`);
  if (entry.deleted === '1' || entry.partial || previous.partial || previous.expires_at === entry.expires_at) return null;
  if (!entry.expires_at) return note('The TTL was removed.');
  return note(`The TTL was set to ${span(Math.round(secondsBetween(entry.time, entry.expires_at)))}.`);
}
