// Rewinding a database. Only a pattern that has been counted by a dry run can be confirmed.

import { go } from './address.js';
import { command } from './api.js';
import { label, unlabel } from './bytes.js';
import { Dialog } from './dialog.js';
import { button, el, fill, Latest } from './dom.js';
import { readChanges } from './feed.js';
import { clip, exact, plural } from './format.js';
import { writer } from './history.js';
import { isReplica, rewindToRun } from './replica.js';
import { databaseName, ifAllowed } from './server.js';
import { empty, load, loading, note } from './states.js';

/** @typedef {import('./dom.js').Child} Child */

const SAMPLE = 8;

/**
 * @param {number} db
 * @param {string} time
 * @param {string} glob
 * @returns {void}
 */
export function confirmRewind(db, time, glob) {
  const dialog = new Dialog();
  const work = new Latest();
  const pattern = el('input', {
    id: 'rewind-pattern', class: 'mono', value: glob, placeholder: '*', autocomplete: 'off', spellcheck: 'false',
  });
  const preview = el('div', { class: 'panel', 'aria-live': 'polite' });
  const match = () => ['MATCH', unlabel(pattern.value || '*')];

  /** @type {(delay: number) => void} */
  const dryRun = (delay) => {
    const scope = { db, signal: work.next() };
    confirm.disabled = true;
    confirm.textContent = 'Rewind';
    fill(preview, loading('Counting the keys that differ…'));
    setTimeout(() => scope.signal.aborted || load(preview, scope.signal, async () => {
      const keys = Number(await command(['REWIND', time, ...match(), 'DRYRUN'], scope));
      if (keys === 0) return [empty('Nothing to rewind', 'Every matching key is already as it was then.')];
      const sample = await firstChanges(time, match(), scope).catch(() => []);
      scope.signal.throwIfAborted();
      confirm.disabled = false;
      confirm.textContent = `Rewind ${plural(keys, 'key')}`;
      return [
        isReplica() && rewindToRun(db, time, unlabel(pattern.value || '*')),
        note(el('b', {}, `${plural(keys, 'key')} would change.`), sample.length > 0 && ' The first matching changes since then:'),
        el('ul', 'sample', ...sample),
      ];
    }), delay);
  };

  const confirm = button('Rewind', () => dialog.write(async () => {
    const [args, used] = [match(), pattern.value];
    const bookmark = await ifAllowed(['NOW']);
    const keys = Number(await command(['REWIND', time, ...args], { db }));
    go({ at: null, version: null });
    const undo = () => (dialog.close(), confirmRewind(db, String(bookmark), used));
    dialog.show(`Rewound ${plural(keys, 'key')}`, [
      el('p', {}, 'The matching keys are as they were at ', el('b', {}, exact(time)), '.'),
      bookmark !== null && el('p', 'muted', 'To undo this later, rewind to ', el('code', {}, String(bookmark)), '.'),
    ], bookmark === null ? undefined : button('Undo…', undo), 'Done');
  }), 'danger');

  pattern.addEventListener('input', () => dryRun(400));
  dialog.signal.addEventListener('abort', () => work.next());
  dialog.show(`Rewind ${databaseName(db)}?`, [
    el('p', {}, 'Matching keys become as they were at ', el('b', {}, exact(time)),
      ', and those made since are deleted. ', isReplica() ? 'It can be undone.' : 'It is all or nothing, and can be undone.'),
    el('label', 'field', 'Keys that match', pattern),
    preview,
  ], isReplica() ? undefined : confirm, isReplica() ? 'Close' : 'Cancel');
  dryRun(0);
}

/** @type {(time: string, match: import('./api.js').Args, scope: import('./api.js').Scope) => Promise<Child[]>} */
async function firstChanges(time, match, scope) {
  const [, changes] = await readChanges([time, ...match, 'COUNT', 100], scope);
  /** @type {Map<string, HTMLElement>} */
  const firsts = new Map();
  for (const change of changes) {
    const name = change.key === null ? 'every key' : clip(label(change.key), 200);
    if (firsts.size < SAMPLE && !firsts.has(name) && change.command !== 'forget') {
      firsts.set(name, el('li', {}, el('span', 'mono', name), el('span', 'command', change.command), el('span', 'who', writer(change))));
    }
  }
  return [...firsts.values()];
}
