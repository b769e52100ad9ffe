// The time control. Its scale is logarithmic, so that the last minute is as easy to reach as last week.

import { address, go, place } from './address.js';
import { globOf } from './bytes.js';
import { byId, el, fill, inputById, onSubmit, setText } from './dom.js';
import { ago, exact, span } from './format.js';
import { confirmRewind } from './rewind.js';
import { server } from './server.js';
import { fromNanos, parseTime, SECOND, secondsBetween, toNanos } from './time.js';

const TICKS = [10, 60, 600, 3600, 6 * 3600, 86400, 7 * 86400, 30 * 86400, 365 * 86400];
/** The age, in seconds, below which the scale is about linear. */
const KNEE = 5;

const slider = inputById('slider');
const field = inputById('time');
const steps = Number(slider.max);

/** @type {import('./history.js').Entry[]} */
let versions = [];
/** @type {string | null | undefined} Where the slider is being moved to, if it is. */
let moving;
let settle = 0;
let typing = false;

/** @type {() => number} */
const reach = () => Math.max(secondsBetween(server.horizon ?? server.now, server.now), 1);

/** @type {(age: number) => number} From 0 at the horizon to 1 at the present. */
const positionOf = (age) => 1 - Math.min(Math.log1p(Math.max(age, 0) / KNEE) / Math.log1p(reach() / KNEE), 1);

/** @returns {string | null} */
function sliderTime() {
  if (slider.valueAsNumber === steps) return null;
  const age = KNEE * Math.expm1((1 - slider.valueAsNumber / steps) * Math.log1p(reach() / KNEE));
  const nanos = toNanos(server.now) - BigInt(Math.round(age * 1e9));
  const time = fromNanos(nanos - (nanos % (age < 300 ? SECOND / 100n : SECOND)));
  return server.horizon && (slider.valueAsNumber === 0 || time < server.horizon) ? server.horizon : time;
}

/** @type {(node: HTMLElement, position: number) => HTMLElement} */
function placed(node, position) {
  node.style.left = `${100 * position}%`;
  return node;
}

/** @returns {void} */
function draw() {
  const { now, noPast } = server;
  const at = moving === undefined ? place().at : moving;
  byId('app').classList.toggle('past', at !== null);
  byId('timebar').classList.toggle('off', noPast !== '');
  setText(byId('time-off'), noPast);
  setText(byId('time-mode'), at ? ago(secondsBetween(at, now)) : server.trouble ? 'Offline' : 'Live');
  byId('time-mode').classList.toggle('offline', server.trouble !== '');
  inputById('now').disabled = inputById('rewind').disabled = at === null;
  byId('rewind').title = at ? '' : 'Move the time back first';
  if (!typing && field.value !== (at ? exact(at) : '')) field.value = at ? exact(at) : '';
  if (moving === undefined) {
    slider.valueAsNumber = at ? Math.min(Math.round(steps * positionOf(secondsBetween(at, now))), steps - 1) : steps;
  }
  slider.ariaValueText = at ? exact(at) : 'Now';
  slider.style.setProperty('--position', `${(100 * slider.valueAsNumber) / steps}%`);

  const room = 64 / Math.max(slider.clientWidth, 1);
  let last = 1;
  const ticks = TICKS.filter((age) => {
    const fits = last - positionOf(age) > room && positionOf(age) > 1.5 * room;
    if (fits) last = positionOf(age);
    return fits;
  });
  fill(byId('ticks'),
    el('span', 'first', `${span(reach())} ago`),
    ...ticks.map((age) => placed(el('span', {}, span(age)), positionOf(age))),
    el('span', 'last', 'now'));
  const marks = new Map(versions.map((entry) => [Math.round(steps * positionOf(secondsBetween(entry.time, now))), entry]));
  fill(byId('marks'), ...[...marks].map(([step, entry]) => placed(el('i', entry.deleted === '1' ? 'deleted' : ''), step / steps)));
}

/**
 * Shows the open key's versions on the scale.
 * @param {import('./history.js').Entry[]} entries
 * @returns {void}
 */
export function markVersions(entries) {
  versions = entries;
  draw();
}

/** @type {(problem: string) => void} */
function complain(problem) {
  setText(byId('time-error'), problem);
  field.ariaInvalid = problem ? 'true' : null;
}

/** @returns {void} */
function submit() {
  const text = field.value.trim();
  const present = text === '' || text.toLowerCase() === 'now';
  const at = present ? null : text === '0' ? server.horizon : parseTime(text, server.now);
  if (!present && at === null) return complain('That is not a time. Try -90s, -1h30m, 2030-01-02 15:04:05 or a Unix time.');
  if (at && secondsBetween(server.now, at) > 1) return complain('That time has not come yet. Times are in UTC unless they name a zone.');
  typing = false;
  go({ at, version: null });
  draw();
}

/** @returns {void} */
export function startTimebar() {
  slider.addEventListener('input', () => {
    clearTimeout(settle);
    moving = sliderTime();
    draw();
  });
  // Listing the keys of a new time is costly, so a run of key presses makes one move.
  slider.addEventListener('change', () => {
    clearTimeout(settle);
    settle = setTimeout(finishMove, 200);
  });
  // A drag that ends where it began sends no change.
  slider.addEventListener('pointerup', () => slider.dispatchEvent(new Event('change')));
  field.addEventListener('input', () => ((typing = true), complain('')));
  field.addEventListener('blur', () => ((typing = false), complain(''), draw()));
  onSubmit(byId('time-form'), submit);
  byId('now').addEventListener('click', () => go({ at: null, version: null }));
  byId('rewind').addEventListener('click', () => {
    const { db, at, search } = place();
    if (at) confirmRewind(db, at, globOf(search));
  });
  address.addEventListener('move', draw);
  server.addEventListener('poll', draw);
  draw();
}

/** @returns {void} */
function finishMove() {
  const at = moving;
  moving = undefined;
  if (at !== undefined) go({ at, version: null });
}
