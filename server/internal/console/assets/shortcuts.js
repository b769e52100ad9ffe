// Single keys. One that has no listener here presses the control whose data-key it is.

import { Dialog } from './dialog.js';
import { byId, el } from './dom.js';

const HELP = [
  ['/', 'Search keys'], ['↑ ↓', 'Move in a list'], ['Enter', 'Open a key, even one that is gone'], ['[ ]', 'Older or newer version'],
  ['d', 'Diff or whole value'], ['r', 'Revert to this version'], ['t', 'Type a time'], ['← →', 'Move the time slider'],
  ['n', 'Back to now'], ['o', 'Overview'], ['p', 'Pause live changes'], ['Esc', 'Leave a field or a dialog'], ['?', 'This list'],
];

/** @type {(target: EventTarget | null) => target is HTMLInputElement} */
const takesText = (target) => target instanceof HTMLSelectElement || (target instanceof HTMLInputElement && target.type !== 'range');

/** @type {(event: KeyboardEvent) => boolean} */
const isShortcut = (event) =>
  !event.metaKey && (!(event.ctrlKey || event.altKey) || event.getModifierState('AltGraph') || !/^\w/.test(event.key) && event.altKey) &&
  !takesText(event.target) && !byId('app').hidden && !document.querySelector('dialog[open]');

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
    el('dl', 'shortcuts', ...HELP.flatMap(([keys, action]) => [el('dt', {}, ...keys.split(' ').map((key) => el('kbd', {}, key))), el('dd', {}, action)])),
  ], undefined, 'Close');
  byId('help').addEventListener('click', help);
  shortcut('?', help);
  shortcut('n', () => byId('now').click());
  for (const [key, id] of [['/', 'search'], ['t', 'time']]) {
    const field = /** @type {HTMLInputElement} */ (byId(id));
    shortcut(key, () => (field.focus(), field.select()));
    field.addEventListener('keydown', (event) => event.key === 'Escape' && byId('main').focus());
  }
  for (const key of 'drop') {
    shortcut(key, () => /** @type {HTMLElement | null} */ (document.querySelector(`[data-key="${key}"]:not([aria-busy] *)`))?.click());
  }
}
