// Which writes the incident view is about: a window of time, and filters on client, command and key.

import { go, place } from './address.js';
import { unlabel } from './bytes.js';
import { button, el, onSubmit, setText } from './dom.js';
import { clip, exact } from './format.js';
import { present, server } from './server.js';
import { fromNanos, parseTime, toNanos } from './time.js';

/** @typedef {import('./address.js').Place} Place */
/** @typedef {'client' | 'command' | 'match'} Filter */
/** @typedef {{from: string, to: string}} Period After `from`, and up to `to`. */
/** @typedef {Period & Pick<Place, Filter>} Selection */

/** @type {Filter[]} */
export const FILTERS = ['client', 'command', 'match'];

export const MILLISECOND = 1_000_000n;

/** @returns {Selection | null} Null until there is a window. */
export function selection() {
  const { from, to, client, command, match } = place();
  return from && to ? { from, to, client, command, match } : null;
}

/**
 * @param {Pick<Place, Filter>} filters
 * @returns {import('./api.js').Args} The options of ACTIVITY and UNDO.
 */
export const filterArgs = (filters) => FILTERS.flatMap((name) => {
  const text = filters[name];
  return text === null ? [] : [name.toUpperCase(), unlabel(text)];
});

/**
 * @param {Selection} selected
 * @returns {HTMLElement}
 */
export function describe({ from, to, client, command, match }) {
  /** @type {(term: string, pattern: string | null, any: string) => HTMLElement[]} */
  const row = (term, pattern, any) => [el('dt', {}, term), el('dd', {}, pattern === null ? any : el('code', {}, clip(pattern, 300)))];
  return el('dl', 'selected', ...row('Client', client, 'Any client'), ...row('Command', command, 'Any command'),
    ...row('Keys', match, 'Any key'), ...row('After', null, exact(from)), ...row('Up to', null, exact(to)));
}

/**
 * A short form of a write's time: to the millisecond if it is today, and otherwise with its date.
 * @type {(time: string) => HTMLElement}
 */
export const shortTime = (time) => el('time', { datetime: time, title: exact(time) },
  time.startsWith(server.now.slice(0, 10)) ? time.slice(11, 23) : time.slice(5, 19).replace('T', ' '));

/**
 * The range of a chart that shows a window with some time on each side.
 * @param {Period} period
 * @returns {Pick<Place, 'span' | 'end'>}
 */
export function around({ from, to }) {
  const millis = (toNanos(to) - toNanos(from)) / MILLISECOND + 1n;
  const [end] = [fromNanos(toNanos(to) + (millis * MILLISECOND) / 2n), server.now].sort();
  return { end: end < to ? to : end, span: millis < 1000n ? `${2n * millis}ms` : `${(2n * millis) / 1000n + 1n}s` };
}

/**
 * The typed way to select writes. Its fields follow the address, so they also show what the pointer has chosen.
 * @param {() => Period | null} charted What the chart covers. A window outside it moves the chart.
 * @returns {{node: HTMLElement, draw: () => void}}
 */
export function selectionForm(charted) {
  /** @type {(name: string, placeholder: string) => HTMLInputElement} */
  const input = (name, placeholder) =>
    el('input', { id: `select-${name}`, class: 'mono', placeholder, autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false' });
  const fields = {
    from: input('from', '-5m, or a date'), to: input('to', 'now'),
    client: input('client', 'any'), command: input('command', 'any'), match: input('match', 'any'),
  };
  const problem = el('p', { class: 'problem', role: 'alert' });

  const draw = () => {
    const shown = place();
    setText(problem, '');
    fields.from.value = shown.from ? exact(shown.from) : '';
    fields.to.value = shown.to ? exact(shown.to) : '';
    for (const name of FILTERS) fields[name].value = shown[name] ?? '';
  };

  const submit = async () => {
    const [client, command, match] = FILTERS.map((name) => fields[name].value.trim() || null);
    const filters = { client, command, match, diff: null };
    const texts = [fields.from.value.trim(), fields.to.value.trim()];
    if (texts.join('') === '') return go({ ...filters, from: null, to: null });
    const now = await present().catch(() => server.now);
    const [from, to] = [texts[0], texts[1] || 'now']
      .map((text) => (text.toLowerCase() === 'now' ? now : text === '0' ? server.horizon : parseTime(text, now)));
    if (!from || !to) return setText(problem, `“${from ? 'Up to' : 'After'}” is not a time. Try -90s, -1h30m, 2030-01-02 15:04:05 or a Unix time.`);
    if (to > now) return setText(problem, 'That time has not come yet. Times are in UTC unless they name a zone.');
    if (from >= to) return setText(problem, 'The window must start before it ends.');
    const chart = charted();
    go({ ...filters, from, to, ...(chart && chart.from <= from && to <= chart.to ? { end: chart.to } : around({ from, to })) });
    draw();
  };

  const clear = () => (go({ from: null, to: null, client: null, command: null, match: null, diff: null }), draw());
  const node = el('form', { class: 'selection', 'aria-label': 'Selected writes' },
    el('label', 'field time', 'After', fields.from), el('label', 'field time', 'Up to', fields.to),
    el('label', 'field', 'Client', fields.client), el('label', 'field', 'Command', fields.command), el('label', 'field', 'Keys', fields.match),
    el('div', 'actions', el('button', {}, 'Select'), button('Clear', clear, 'quiet')), problem);
  onSubmit(node, submit);
  return { node, draw };
}
