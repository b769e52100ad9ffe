// Reverting one key, after showing what that would change.

import { go } from './address.js';
import { command } from './api.js';
import { label } from './bytes.js';
import { Dialog } from './dialog.js';
import { button, el } from './dom.js';
import { clip, toSecond } from './format.js';
import { server } from './server.js';
import { showDiff } from './show.js';
import { load, toast } from './states.js';
import { readValue } from './values.js';

/**
 * @param {import('./bytes.js').Bulk} key
 * @param {import('./history.js').Entry} entry
 * @param {import('./values.js').Value} value That version's.
 * @param {number} db
 * @returns {Promise<boolean>} Whether it was done.
 */
export function confirmRevert(key, entry, value, db) {
  const dialog = new Dialog();
  const scope = { db, signal: dialog.signal };
  const passed = entry.expires_at !== undefined && entry.expires_at <= server.now;
  const persist = el('input', { type: 'checkbox', checked: passed });
  const preview = el('div', 'panel');
  /** @type {unknown} The version that the preview starts from. */
  let seen;
  let done = false;

  const compare = () => load(preview, dialog.signal, async () => {
    confirm.disabled = true;
    seen = await command(['VERSION', key], scope);
    const present = await readValue(key, null, scope);
    confirm.disabled = false;
    return showDiff(present, value);
  });

  const confirm = button(entry.deleted === '1' ? 'Delete the key' : 'Revert', () => dialog.write(async () => {
    const present = await command(['VERSION', key], scope);
    // Told once, the user may go ahead: a key that never rests could otherwise never be reverted.
    if (present !== seen && confirm.textContent !== 'Revert anyway') {
      await compare();
      confirm.textContent = 'Revert anyway';
      throw new Error('The key changed while you were looking. The preview is now up to date.');
    }
    const version = await command(['REVERT', key, 'VERSION', entry.version, ...(persist.checked ? ['PERSIST'] : [])], { db });
    done = true;
    dialog.close();
    toast(version === '0' ? 'Reverted: the key is absent.' : `Reverted to v${entry.version}, as version ${version}.`);
    go({ at: null, version: null });
  }), 'danger');

  dialog.show(`Revert to version ${entry.version}?`, [
    el('p', {}, el('code', {}, clip(label(key), 200)), ' will change as below. That makes a new version, so it can be undone.'),
    preview,
    (entry.expires_at || entry.partial) && el('label', 'check', persist, el('span', {}, 'Restore it with no TTL. ', entry.expires_at && el('span', 'muted',
      passed ? `Its deadline passed at ${toSecond(entry.expires_at)}, so otherwise the key will be absent.` : `Otherwise it expires at ${toSecond(entry.expires_at)}.`))),
  ], confirm);
  compare();
  return new Promise((resolve) => dialog.signal.addEventListener('abort', () => resolve(done)));
}
