// Reverting one key, after showing what that would change.

import { go } from './address.js';
import { command } from './api.js';
import { label, literalGlob } from './bytes.js';
import { Dialog } from './dialog.js';
import { button, el } from './dom.js';
import { clip, toSecond } from './format.js';
import { isReplica, rewindToRun } from './replica.js';
import { server, withinHistory } from './server.js';
import { showDiff } from './show.js';
import { load, note, toast } from './states.js';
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
  const deadline = entry.expires_at && toSecond(entry.expires_at);
  const otherwise = passed ? `Otherwise it stays absent: it expired at ${deadline}.` : `Otherwise it expires at ${deadline}.`;
  const persist = el('input', { type: 'checkbox', checked: passed });
  const preview = el('div', 'panel');
  /** @type {unknown} The version that the preview starts from. */
  let seen;
  let done = false;

  const compare = () => load(preview, dialog.signal, async () => {
    confirm.disabled = true;
    seen = await command(['VERSION', key], scope);
    const present = await readValue(key, null, scope);
    const losesTTL = value.type !== 'none' && !entry.expires_at && !entry.partial && Number(await command(['TTL', key], scope)) >= 0;
    confirm.disabled = false;
    return [losesTTL && note('The key will lose its TTL, because that version had none.'), ...showDiff(present, value)];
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
    isReplica() ? rewindToRun(db, withinHistory(entry.time), literalGlob(key)) : (deadline || entry.partial) &&
      el('label', 'check', persist, el('span', {}, 'Restore it with no TTL. ', deadline && el('span', 'muted', otherwise))),
    isReplica() && passed && note(`That version expired at ${deadline}, so the key would be absent.`),
  ], isReplica() ? undefined : confirm, isReplica() ? 'Close' : 'Cancel');
  compare();
  return new Promise((resolve) => dialog.signal.addEventListener('abort', () => resolve(done)));
}
