// Figures and times, for people.

/** @type {[string, number][]} */
const SPANS = [['d', 86400], ['h', 3600], ['m', 60], ['s', 1]];

/** @type {(n: number) => string} */
export const count = (n) => Math.round(n).toLocaleString('en');

/** @type {(n: number, noun: string) => string} */
export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? '' : 's'}`;

/** @type {(text: string, max: number) => string} */
export const clip = (text, max) => (text.length > max ? `${text.slice(0, max)}…` : text);

/**
 * @param {number} bytes
 * @returns {string}
 */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KB', 'MB', 'GB', 'TB'][power]}`;
}

/**
 * @param {number} seconds
 * @param {number} [units] How many to give: 2 for "1h 30m".
 * @returns {string}
 */
export function span(seconds, units = 2) {
  const first = SPANS.findIndex(([, length]) => seconds >= length);
  if (first < 0) return '0s';
  return SPANS.slice(first, first + units).flatMap(([unit, length]) => {
    const n = Math.floor(seconds / length);
    seconds -= n * length;
    return n ? [n + unit] : [];
  }).join(' ');
}

/** @type {(seconds: number) => string} */
export const ago = (seconds) => (Math.abs(seconds) < 1 ? 'just now' : seconds < 0 ? `in ${span(-seconds, 1)}` : `${span(seconds, 1)} ago`);

/**
 * A time with all its digits, less the zeros at the end.
 * @type {(time: string) => string}
 */
export const exact = (time) => `${time.slice(0, -1).replace('T', ' ').replace(/\.?0+$/, '')} UTC`;

/** @type {(time: string) => string} */
export const toSecond = (time) => `${time.slice(0, 19).replace('T', ' ')} UTC`;
