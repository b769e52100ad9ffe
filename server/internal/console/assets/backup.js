// What the top bar says about continuous backup.

import { clip, span } from './format.js';
import { server } from './server.js';

/** @type {() => string} How far the backup is behind, or nothing if that is about a second or less. */
function behind() {
  const lag = Number(server.info.backup_lag_seconds);
  return lag >= 2 ? `${span(lag)} behind` : '';
}

/** @type {() => string} What is wrong with the backup, or nothing. */
export function backupTrouble() {
  const { backup_state: state, backup_error: error = '' } = server.info;
  if (state === 'refused') return `Nothing is being backed up: ${clip(error, 400)}`;
  if (state === 'failing') return `The backup is failing${behind() && `, and is ${behind()}`}: ${clip(error, 400)}`;
  return '';
}

/** @type {() => string} The state in a few words, or nothing if this server ships no backup. */
export function backupState() {
  const { backup_state: state } = server.info;
  if (!state || state === 'standby') return '';
  return state === 'ok' ? `Backup ${behind() || 'up to date'}` : `Backup ${state}`;
}

/** @type {() => string} */
export function backupDetails() {
  const { backup_url: url = '', backup_last_error: error, backup_last_error_time: time } = server.info;
  return error ? `${url}\nLast error, at ${time}: ${error}` : url;
}
