// The address says what is on screen, so that any view can be shared. It is all in the
// fragment, which keeps the names of keys out of requests and their logs.

import { label, unlabel } from './bytes.js';

/**
 * @typedef {object} KeyFields
 * @property {number} db
 * @property {string} search
 * @property {import('./bytes.js').Bulk | null} key
 * @property {string | null} at The time of the whole keyspace; null is the present.
 * @property {string | null} version The time of the key's chosen version; null is the one current at `at`.
 * @property {boolean} whole Show that version's value, and not its diff.
 * @property {boolean} incident Show the incident view, and not the overview, while no key is open.
 */
/**
 * What the incident view shows. Patterns are as they would be typed.
 * @typedef {object} IncidentFields
 * @property {string | null} span The length of the chart, such as 15m.
 * @property {string | null} end The time at which the chart ends; null is the present.
 * @property {string | null} by What the chart is stacked by.
 * @property {string | null} from The selected window is after this time.
 * @property {string | null} to The selected window is up to this time.
 * @property {string | null} client
 * @property {string | null} command
 * @property {string | null} match
 * @property {string | null} diff The pattern of the keys in the diff, if there is no `match`.
 * @property {string | null} onconflict
 */
/** @typedef {KeyFields & IncidentFields} Place */

/** @type {(keyof IncidentFields)[]} */
const INCIDENT_FIELDS = ['span', 'end', 'by', 'from', 'to', 'client', 'command', 'match', 'diff', 'onconflict'];

/** Sends `move` after every change of address. */
export const address = new EventTarget();

addEventListener('popstate', () => address.dispatchEvent(new Event('move')));

/** @returns {Place} */
export function place() {
  const fields = new URLSearchParams(location.hash.slice(1));
  const key = fields.get('key');
  return {
    db: /^\d+$/.test(fields.get('db') ?? '') && Number(fields.get('db')) < 16384 ? Number(fields.get('db')) : 0,
    search: fields.get('search') ?? '',
    key: key === null ? null : unlabel(key),
    at: fields.get('at') || null,
    version: fields.get('version') || null,
    whole: fields.get('show') === 'value',
    incident: fields.get('view') === 'incident',
    .../** @type {IncidentFields} */ (Object.fromEntries(INCIDENT_FIELDS.map((name) => [name, fields.get(name) || null]))),
  };
}

/**
 * @param {Partial<Place>} change
 * @returns {string} The present address, with that change.
 */
export function href(change) {
  const next = { ...place(), ...change };
  const { db, search, key, at, version, whole, incident } = next;
  const fields = {
    db: db && String(db), key: key !== null && label(key), at, version, show: whole && 'value', search,
    ...(incident && { view: 'incident', ...Object.fromEntries(INCIDENT_FIELDS.map((name) => [name, next[name]])) }),
  };
  const pairs = Object.entries(fields).flatMap(([name, value]) =>
    value ? [`${name}=${encodeURIComponent(value.toWellFormed()).replaceAll('%3A', ':')}`] : []);
  return `#${pairs.join('&')}`;
}

/**
 * @param {Partial<Place>} change
 * @param {{replace?: boolean}} [options] With replace, Back skips the view that is left.
 * @returns {void}
 */
export function go(change, options = {}) {
  const next = href(change);
  if (next === (location.hash || '#')) return;
  history[options.replace ? 'replaceState' : 'pushState'](null, '', next);
  address.dispatchEvent(new Event('move'));
}

/** @type {WeakMap<Element, Partial<Place>>} */
const changes = new WeakMap();

/**
 * Makes a link that changes part of the address, and keeps the rest as it is when followed.
 * @param {HTMLAnchorElement} link
 * @param {Partial<Place>} change
 * @returns {HTMLAnchorElement}
 */
export function linkTo(link, change) {
  changes.set(link, change);
  link.href = href(change);
  return link;
}

for (const type of ['pointerover', 'focusin', 'click']) {
  addEventListener(type, ({ target }) => {
    const link = target instanceof Element ? target.closest('a') : null;
    const change = link && changes.get(link);
    if (change) link.href = href(change);
  }, { capture: true });
}
