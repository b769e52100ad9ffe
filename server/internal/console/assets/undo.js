// Undoing the selected writes: a dry run with its conflicts, then a confirmation that counts once more.

import { GROUPINGS, readActivity } from './activity.js';
import { go, linkTo, place } from './address.js';
import { command } from './api.js';
import { label } from './bytes.js';
import { Dialog } from './dialog.js';
import { button, el } from './dom.js';
import { clip, count, plural } from './format.js';
import { writer } from './history.js';
import { isReplica, undoToRun } from './replica.js';
import { describe, filterArgs, shortTime } from './selection.js';
import { databaseName, present, server } from './server.js';
import { empty, load, note } from './states.js';

/** @typedef {import('./bytes.js').Bulk} Bulk */
/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./selection.js').Selection} Selection */
/** @typedef {{db: number, signal: AbortSignal}} Scope */
/** @typedef {{key: Bulk, element: Bulk | null, client: Bulk, command: string, time: string, reason: string}} Conflict */
/** @typedef {{keys: number, conflicts: number, first: Conflict[], before: string}} Outcome */
/** @typedef {{reverse: Selection, keys: number}} Undone An undo that was made, and the selection of its own writes. */
/** @typedef {'skip' | 'force' | 'abort'} Policy */

/** @type {Record<Policy, {choice: string, effect: string}>} */
const POLICIES = {
  skip: { choice: 'Keep the later write', effect: 'The later writes are kept.' },
  force: { choice: 'Overwrite the later write', effect: 'The later writes are overwritten.' },
  abort: { choice: 'Undo nothing at all', effect: 'Nothing is undone while there is a conflict.' },
};

/** @returns {Policy} */
export function policy() {
  const { onconflict } = place();
  return onconflict === 'force' || onconflict === 'abort' ? onconflict : 'skip';
}

/** @type {() => HTMLSelectElement} */
export function policyChoice() {
  const select = el('select', { id: 'onconflict' }, ...Object.entries(POLICIES).map(([value, { choice }]) => el('option', { value }, choice)));
  select.addEventListener('change', () => go({ onconflict: select.value === 'skip' ? null : select.value }));
  return select;
}

/** @type {(selected: Selection, onConflict: Policy) => import('./api.js').Args} */
const undoArgs = (selected, onConflict) => [selected.from, selected.to, ...filterArgs(selected), 'ONCONFLICT', onConflict];

/**
 * @param {Selection} selected
 * @param {Policy} onConflict
 * @param {import('./api.js').Scope} scope
 * @param {...string} options
 * @returns {Promise<Outcome>}
 */
async function undo(selected, onConflict, scope, ...options) {
  const reply = /** @type {{keys: string, conflicts: string, first_conflicts: Conflict[], before: string}} */ (
    await command(['UNDO', ...undoArgs(selected, onConflict), ...options], scope));
  return { keys: Number(reply.keys), conflicts: Number(reply.conflicts), first: reply.first_conflicts, before: reply.before };
}

/** @type {(outcome: Outcome, onConflict: Policy) => boolean} */
const wouldChange = ({ keys, conflicts }, onConflict) => keys > 0 && !(onConflict === 'abort' && conflicts > 0);

/** @type {(outcome: Outcome, onConflict: Policy) => HTMLElement} */
function forecast(outcome, onConflict) {
  const { keys, conflicts } = outcome;
  return el('p', {}, el('b', {}, wouldChange(outcome, onConflict) ? `${plural(keys, 'key')} would change.` : 'No key would change.'), ' ',
    conflicts > 0 ? `${plural(conflicts, 'key')} ${conflicts === 1 ? 'has' : 'have'} a conflict. ${POLICIES[onConflict].effect}`
      : keys > 0 ? 'There are no conflicts.' : 'Either no write is selected, or those that are have been undone.');
}

/** @type {(conflict: Conflict) => HTMLElement} */
const drawConflict = ({ key, element, client, command: name, time, reason }) => el('li', {},
  el('p', 'mono', linkTo(el('a', {}, clip(label(key), 200)), { key, version: null }),
    element !== null && el('span', 'element', clip(label(element), 200))),
  el('p', 'muted', reason, name && el('span', {}, ' · ', el('span', 'command', name), ` by ${clip(writer({ command: name, client }), 200)} at `,
    shortTime(time))));

/**
 * @param {Selection} selected
 * @param {Scope} scope
 * @param {(done: Undone) => void} undone
 * @returns {Promise<Child[]>}
 */
export async function dryRun(selected, scope, undone) {
  if (filterArgs(selected).length === 0) {
    return [empty('Choose whose writes to undo', 'Choose a row of the table. To undo every write in the window, type * as the client.')];
  }
  const onConflict = policy();
  const outcome = await undo(selected, onConflict, scope, 'DRYRUN');
  const { keys, conflicts, first } = outcome;
  const start = button(wouldChange(outcome, onConflict) ? `Undo ${plural(keys, 'key')}…` : 'Undo…',
    () => confirmUndo(selected, onConflict, scope.db, undone), 'danger');
  start.disabled = !wouldChange(outcome, onConflict);
  const listed = new Set(first.map(({ key }) => label(key))).size;
  return [
    el('div', 'forecast', forecast(outcome, onConflict), !isReplica() && start),
    isReplica() && !start.disabled && undoToRun(scope.db, undoArgs(selected, onConflict)),
    first.length > 0 && el('ul', { class: 'conflicts', 'aria-label': 'Conflicts' }, ...first.map(drawConflict)),
    listed < conflicts && note(`These are the first conflicts, in ${count(listed)} of ${plural(conflicts, 'key')}.`),
    server.info.cluster_enabled !== '1' && otherDatabases(selected, scope),
  ];
}

/**
 * Looks for the same writes in the other databases, on request, since that takes a command for each.
 * @param {Selection} selected
 * @param {Scope} scope
 * @returns {HTMLElement}
 */
function otherDatabases(selected, { db, signal }) {
  const pane = el('div', { 'aria-live': 'polite' });
  const look = () => pane.ariaBusy || load(pane, signal, async () => {
    /** @type {HTMLElement[]} */
    const links = [];
    for (let other = 0; other < server.databases; other++) {
      const rows = other === db ? [] : await readActivity(selected, GROUPINGS.command, { db: other, signal });
      const writes = rows.reduce((sum, row) => sum + Number(row.writes), 0);
      if (writes) links.push(linkTo(el('a', {}, `database ${other} (${plural(writes, 'write')})`), { db: other, diff: null }));
    }
    if (links.length === 0) return [note('No other database has such writes in this window.')];
    return [note('There are also such writes in ', ...links.flatMap((link, i) => [i > 0 && ', ', link]), '.')];
  });
  pane.append(el('div', 'note pager', el('span', {}, `This covers database ${db} only.`), button('Check the others', look)));
  return pane;
}

/**
 * @param {Selection} selected
 * @param {Policy} onConflict
 * @param {number} db
 * @param {(done: Undone) => void} undone
 * @returns {void}
 */
function confirmUndo(selected, onConflict, db, undone) {
  const dialog = new Dialog();
  const preview = el('div', { 'aria-live': 'polite' });
  const confirm = button('Undo', () => dialog.write(async () => {
    const { keys, conflicts, before } = await undo(selected, onConflict, { db });
    // The undo is made, so a failure to read the clock must not be reported as its failure.
    const reverse = { from: before, to: await present().catch(() => server.now), client: null, command: 'undo', match: null };
    undone({ reverse, keys });
    dialog.show(`Undid the writes to ${plural(keys, 'key')}`, [
      el('p', {}, conflicts > 0 ? `${plural(conflicts, 'key')} had a conflict. ${POLICIES[onConflict].effect}` : 'There were no conflicts.'),
      keys > 0 && el('p', 'muted', 'To take this back later, run ', el('code', {}, `UNDO ${reverse.from} ${reverse.to} COMMAND undo`), '.'),
    ], keys > 0 ? button('Undo this undo…', () => (dialog.close(), go(reversal(reverse)))) : undefined, 'Done');
  }), 'danger');
  confirm.disabled = true;
  dialog.show(`Undo these writes in ${databaseName(db)}?`, [
    describe(selected), preview, el('p', 'muted', 'The undo is all or nothing, and can itself be undone.'),
  ], confirm);
  load(preview, dialog.signal, async () => {
    const outcome = await undo(selected, onConflict, { db, signal: dialog.signal }, 'DRYRUN');
    confirm.disabled = !wouldChange(outcome, onConflict);
    if (!confirm.disabled) confirm.textContent = `Undo ${plural(outcome.keys, 'key')}`;
    return [forecast(outcome, onConflict)];
  });
}

/**
 * The address that selects an undo's own writes.
 * @type {(reverse: Selection) => Partial<import('./address.js').Place>}
 */
const reversal = (reverse) => ({ ...reverse, end: reverse.to, diff: null, onconflict: null });

/**
 * Keeps the way back from an undo on the page, once its dialog has closed.
 * @param {Undone} done
 * @param {Selection} selected
 * @returns {HTMLElement}
 */
export function undoneNote({ reverse, keys }, selected) {
  return note(`You undid the writes to ${plural(keys, 'key')} at `, shortTime(reverse.from), '. ',
    selected.from === reverse.from && selected.to === reverse.to
      ? el('b', {}, 'That undo is what is now selected.')
      : linkTo(el('a', {}, 'Undo this undo…'), reversal(reverse)));
}
