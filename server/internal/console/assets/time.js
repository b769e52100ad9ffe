// A time is a string in the server's form, 2030-01-02T15:04:05.123456789Z, which sorts as
// text. Sums are done on BigInt nanoseconds; Date is only a calendar, for whole seconds.

export const SECOND = 1_000_000_000n;

/** @type {Record<string, bigint>} */
const UNITS = { ns: 1n, us: 1000n, ms: 1_000_000n, s: SECOND, m: 60n * SECOND, h: 3600n * SECOND, d: 86400n * SECOND };
const DATED = /^(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d)(:\d\d)?(?:\.(\d+))? ?(?:z|utc|([+-]\d\d):?(\d\d)?)?$/i;
const LATEST = 2n ** 63n - 1n;

/** @type {(fraction: string | undefined) => bigint} */
const fractionNanos = (fraction = '') => BigInt(fraction.padEnd(9, '0').slice(0, 9));

/** @type {(time: string) => bigint} */
export const toNanos = (time) => (BigInt(Date.parse(`${time.slice(0, 19)}Z`)) / 1000n) * SECOND + fractionNanos(time.slice(20, -1));

/** @type {(nanos: bigint) => string} */
export const fromNanos = (nanos) =>
  `${new Date(Number(nanos / SECOND) * 1000).toISOString().slice(0, 19)}.${String(nanos % SECOND).padStart(9, '0')}Z`;

/** @type {(from: string, to: string) => number} */
export const secondsBetween = (from, to) => Number(toNanos(to) - toNanos(from)) / 1e9;

/**
 * Reads a date, a Unix time or a span back from now. A date with no zone is in UTC, like all that the console shows.
 * @param {string} text
 * @param {string} now
 * @returns {string | null} Null if the text is none of those.
 */
export function parseTime(text, now) {
  const nanos = parseDate(text) ?? parseUnix(text) ?? parseSpan(text, now);
  return nanos !== null && nanos > SECOND && nanos <= LATEST ? fromNanos(nanos) : null;
}

/** @type {(text: string) => bigint | null} */
function parseDate(text) {
  const [, day, minute, second = ':00', fraction, zoneHours = '+00', zoneMinutes = '00'] = DATED.exec(text) ?? [];
  const millis = Date.parse(`${day}T${minute}${second}${zoneHours}:${zoneMinutes}`);
  if (!day || Number.isNaN(millis) || !new Date(day).toISOString().startsWith(day)) return null; // Date takes February 30
  return (BigInt(millis) / 1000n) * SECOND + fractionNanos(fraction);
}

/** @type {(text: string) => bigint | null} */
const parseUnix = (text) => (/^\d{10}(\.\d{1,9}|(\d{3}){0,3})$/.test(text) ? BigInt(text.replace('.', '').padEnd(19, '0')) : null);

/** @type {(text: string, now: string) => bigint | null} */
function parseSpan(text, now) {
  if (!/^-(\d+(\.\d+)?([num]s|[smhd]))+$/.test(text)) return null;
  let nanos = toNanos(now);
  for (const [, whole, fraction, unit] of text.matchAll(/(\d+)(?:\.(\d+))?([num]s|[smhd])/g)) {
    nanos -= BigInt(whole) * UNITS[unit] + (fractionNanos(fraction) * UNITS[unit]) / SECOND;
  }
  return nanos;
}
