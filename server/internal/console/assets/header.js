// The top bar: the database, the server's troubles, the user and the theme.

import { address, go, linkTo, place } from './address.js';
import { signedIn, signOut } from './api.js';
import { backupDetails, backupState, backupTrouble } from './backup.js';
import { byId, el, setText } from './dom.js';
import { plural, span } from './format.js';
import { isReplica, linkTrouble, primary } from './replica.js';
import { keysIn, server } from './server.js';

const THEME = 'yore.theme';

/**
 * The theme is the system's, unless the other one has been chosen.
 * @returns {void}
 */
export function startTheme() {
  const system = matchMedia('(prefers-color-scheme: dark)');
  const other = () => ((localStorage.getItem(THEME) ?? (system.matches ? 'dark' : 'light')) === 'dark' ? 'light' : 'dark');
  const apply = () => {
    document.documentElement.style.colorScheme = localStorage.getItem(THEME) ?? '';
    setText(byId('theme'), other() === 'dark' ? 'Dark' : 'Light');
    byId('theme').ariaLabel = `Switch to the ${other()} theme`;
  };
  byId('theme').addEventListener('click', () => {
    if ((other() === 'dark') === system.matches) localStorage.removeItem(THEME);
    else localStorage.setItem(THEME, other());
    apply();
  });
  system.addEventListener('change', apply);
  apply();
}

/**
 * @param {() => void} askToSignIn
 * @returns {void}
 */
export function startHeader(askToSignIn) {
  const select = /** @type {HTMLSelectElement} */ (byId('db'));
  select.addEventListener('change', () => go({ db: select.selectedIndex, key: null, version: null }));
  linkTo(/** @type {HTMLAnchorElement} */ (byId('home')), { key: null, version: null, incident: false });
  linkTo(/** @type {HTMLAnchorElement} */ (byId('incident')), { key: null, version: null, at: null, incident: true });
  setText(byId('user'), server.user);
  setText(byId('account'), signedIn() ? 'Sign out' : 'Sign in');
  byId('account').addEventListener('click', () => (signedIn() ? (signOut(), location.reload()) : askToSignIn()));

  const draw = () => {
    setText(byId('alarm'), alarm());
    byId('replica').hidden = !isReplica() || linkTrouble() !== '';
    setText(byId('replica'), `Following ${primary()}`);
    byId('backup').hidden = backupState() === '';
    byId('backup').title = backupDetails();
    setText(byId('backup'), backupState());
    select.hidden = server.info.cluster_enabled === '1';
    const count = Math.max(server.databases, place().db + 1);
    if (select.length !== count) {
      select.replaceChildren(...Array.from({ length: count }, (_, db) => el('option', {}, `Database ${db}`)));
      select.selectedIndex = place().db;
    }
    if (document.activeElement === select) return;
    for (const [db, option] of [...select.options].entries()) {
      const keys = keysIn(db);
      setText(option, `Database ${db}${keys && db !== place().db ? ` · ${plural(keys, 'key')}` : ''}`);
    }
  };
  const follow = () => ((select.selectedIndex = place().db), draw());
  server.addEventListener('poll', draw);
  address.addEventListener('move', follow);
  follow();
}

/** @type {() => string} The most urgent thing that is wrong with the server, or nothing. */
function alarm() {
  const { info, trouble } = server;
  if (trouble) return `${trouble} Trying again…`;
  if (info.aof_last_write_status === 'err') return 'The server is refusing writes: its log says why.';
  if (linkTrouble()) return linkTrouble();
  if (backupTrouble()) return backupTrouble();
  const short = `History reaches back only ${span(Number(info.history_window_seconds))}`;
  if (info.history_shortened_by === 'history-max-bytes') return `${short}: raise history-max-bytes.`;
  if (info.history_shortened_by === 'disk') return `${short}: free some disk space.`;
  return '';
}
