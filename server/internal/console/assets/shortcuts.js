// Single keys. Those for a control that comes and goes press whichever has them as its data-key.

import { Dialog } from './dialog.js';
import { byId, el, inputById } from './dom.js';

const HELP = [
  ['/', 'Search keys'], ['↑ ↓', 'Move in a list'], ['Enter', 'Open a key, even one that is gone'], ['[ ]', 'Older or newer version'],
  ['d', 'Diff or whole value'], ['r', 'Revert to this version'], ['t', 'Type a time'], ['← →', 'Move the time slider'],
  ['n', 'Back to now'], ['o', 'Overview'], ['i', 'Incident view'], ['p', 'Pause live changes'],
  ['Esc', 'Leave a field or a dialog'], ['?', 'This list'],
];

/** @type {(target: EventTarget | null) => boolean} */
const takesText = (target) => target instanceof HTMLSelectElement || (target instanceof HTMLInputElement && target.type !== 'range');

/**
 * Some keyboards need Alt for a bracket, and report AltGr as Ctrl and Alt.
 * @type {(event: KeyboardEvent) => boolean}
 */
const isChord = ({ metaKey, ctrlKey, altKey, key }) => metaKey || (altKey ? /^\w/.test(key) : ctrlKey);

/** @type {(event: KeyboardEvent) => boolean} */
const isShortcut = (event) => !isChord(event) && !takesText(event.target) && !byId('app').hidden && !document.querySelector('dialog[open]');

/**
 * @param {string} key
 * @param {() => unknown} action
 * @param {AbortSignal} [signal]
 * @returns {void}
 */
export function shortcut(key, action, signal) {
  addEventListener('keydown', (event) => {
    if (event.key !== key || !isShortcut(event)) return;
    event.preventDefault();
    action();
  }, { signal });
}

/** @returns {void} */
export function startShortcuts() {
  const help = () => new Dialog().show('Keyboard', [
    el('dl', 'shortcuts', ...HELP.flatMap(([keys, action]) =>
      [el('dt', {}, ...keys.split(' ').map((key) => el('kbd', {}, key))), el('dd', {}, action)])),
  ], undefined, 'Close');
  byId('help').addEventListener('click', help);
  shortcut('?', help);
  shortcut('n', () => byId('now').click());
  for (const [key, id] of [['/', 'search'], ['t', 'time']]) {
    const field = inputById(id);
    shortcut(key, () => (field.focus(), field.select()));
    field.addEventListener('keydown', (event) => event.key === 'Escape' && byId('main').focus());
  }
  for (const key of ['d', 'i', 'o', 'p', 'r']) {
    shortcut(key, () => /** @type {HTMLElement | null} */ (document.querySelector(`[data-key="${key}"]:not([aria-busy] *)`))?.click());
  }
}
